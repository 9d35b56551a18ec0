"""ctypes declarations of the native library. They mirror native/kernel/seam.h."""
