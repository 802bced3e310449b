"""From stored counts to thresholds, tables and plots."""
