//! A kernel's Cranelift IR and machine code, as text.

use hkc_midend::ssa::Kernel;

use crate::object::new_module;
use crate::translate::{Moment, define};
use crate::{Error, Target};

pub fn clif(target: &Target, kernel: &Kernel) -> Result<String, Error> {
    let mut text = String::new();
    define(&mut new_module(target)?, kernel, "kernel", &mut |moment, context| {
        if let Moment::Translated(name) = moment {
            text += &format!("; {name}\n{}\n", context.func.display());
        }
    })?;
    Ok(text)
}

pub fn assembly(target: &Target, kernel: &Kernel) -> Result<String, Error> {
    let mut text = String::new();
    define(&mut new_module(target)?, kernel, "kernel", &mut |moment, context| match moment {
        Moment::Translated(name) => {
            text += &format!("{name}:\n");
            context.set_disasm(true);
        }
        Moment::Compiled => {
            text.extend(context.compiled_code().and_then(|code| code.vcode.as_deref()))
        }
    })?;
    Ok(text)
}
