"""A Modbus master and its schedule, without I/O or a clock of their own."""
