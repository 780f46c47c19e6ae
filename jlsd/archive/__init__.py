"""Many spectra: scheduling on cores, devices or a cluster, and a folder that can be resumed."""
