"""All that fits, bootstraps, fused maps and posteriors know of errors."""
