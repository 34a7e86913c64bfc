"""The route choice by which results with no stored transit totals were found, and are judged."""
