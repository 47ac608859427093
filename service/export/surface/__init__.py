"""The surface record of depth against time, as rigs and winches save it."""
