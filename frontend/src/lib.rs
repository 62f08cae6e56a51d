//! Internal to hkc: from model text to a residual let-normal program.
