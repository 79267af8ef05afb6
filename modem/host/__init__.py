"""The ground for sound cards and telephones: text files, configuration, serial ports, logs and locks."""
