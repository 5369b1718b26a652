"""The posterior: its sampler, diagnostics, predictions and reports. Knows no volcano."""
