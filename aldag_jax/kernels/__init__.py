"""Pure jitted array functions, and the devices that they run on."""
