"""The HTML report on a recording's heart rate variability."""
