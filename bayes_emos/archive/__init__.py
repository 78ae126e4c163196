"""An archive folder that grows each morning, and the forecasts that were issued from it."""
