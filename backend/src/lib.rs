//! Internal to hkc: from vectorised SSA to machine code.
