"""What every Modbus source shares: transactions in, samples out."""
