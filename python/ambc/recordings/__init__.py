"""Files and pipes of samples, in and out."""
