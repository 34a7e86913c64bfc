"""Static assignment and pricing: certificates, gradients and audits."""
