//! Internal to hkc: the flags, data files, methods and output of every sampler.
