"""Named toll problems with their best known designs and bounds."""
