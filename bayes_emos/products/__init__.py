"""What a forecaster hands on."""
