"""Modbus RTU and TCP. pymodbus reads and writes the messages; the transports add limits."""
