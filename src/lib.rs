//! A compiler from probabilistic models to native samplers.
