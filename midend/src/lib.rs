//! Internal to hkc: from a residual program to vectorised SSA.
