//! Writes a model's kernels to an object file.
//!
//! The file holds a *descriptor* of 64-bit words: its version, the address and length of the
//! manifest, the number of kernels, and then the addresses of each kernel's `setup` and `run`. Only
//! the trampolines are exported, so any number of models link into one program.

use cranelift::codegen::ir::{AbiParam, InstBuilder, types::I64};
use cranelift::frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_module::{DataDescription, DataId, Linkage, Module, default_libcall_names};
use cranelift_object::{ObjectBuilder, ObjectModule};
use hkc_midend::ssa::Kernel;

use crate::translate::define;
use crate::{Error, Target};

const DESCRIPTOR_VERSION: u64 = 1;

/// An exported function that calls one of the runtime's with the descriptor before its own
/// arguments. The arguments and the result are integers or pointers.
pub struct Trampoline {
    pub exported: String,
    pub imported: String,
    pub arguments: usize,
}

pub fn object(
    target: &Target,
    kernels: &[&Kernel],
    manifest: &[u8],
    trampolines: &[Trampoline],
) -> Result<Vec<u8>, Error> {
    let mut module = new_module(target)?;
    let descriptor = descriptor(&mut module, kernels, manifest)?;
    for trampoline in trampolines {
        define_trampoline(&mut module, descriptor, trampoline)?;
    }
    module.finish().emit().map_err(|error| Error::Codegen(error.to_string()))
}

pub(crate) fn new_module(target: &Target) -> Result<ObjectModule, Error> {
    Ok(ObjectModule::new(ObjectBuilder::new(target.isa(true)?, "model", default_libcall_names())?))
}

fn descriptor(
    module: &mut ObjectModule,
    kernels: &[&Kernel],
    manifest: &[u8],
) -> Result<DataId, Error> {
    let text = module.declare_anonymous_data(false, false)?;
    let mut data = DataDescription::new();
    data.define(manifest.into());
    module.define_data(text, &data)?;

    let mut words = vec![DESCRIPTOR_VERSION, 0, manifest.len() as u64, kernels.len() as u64];
    let mut data = DataDescription::new();
    let address = module.declare_data_in_data(text, &mut data);
    data.write_data_addr(8, address, 0);
    for (position, kernel) in kernels.iter().enumerate() {
        for entry in define(module, kernel, &format!("kernel{position}"), &mut |_, _| ())? {
            let address = module.declare_func_in_data(entry, &mut data);
            data.write_function_addr(words.len() as u32 * 8, address);
            words.push(0);
        }
    }
    data.define(words.iter().flat_map(|word| word.to_le_bytes()).collect());
    data.set_align(8);
    let descriptor = module.declare_anonymous_data(false, false)?;
    module.define_data(descriptor, &data)?;
    Ok(descriptor)
}

fn define_trampoline(
    module: &mut ObjectModule,
    descriptor: DataId,
    trampoline: &Trampoline,
) -> Result<(), Error> {
    let signature = |arguments: usize| {
        let mut signature = module.make_signature();
        signature.params = vec![AbiParam::new(I64); arguments];
        signature.returns.push(AbiParam::new(I64));
        signature
    };
    let (outer, inner) = (signature(trampoline.arguments), signature(trampoline.arguments + 1));
    let exported = module.declare_function(&trampoline.exported, Linkage::Export, &outer)?;
    let imported = module.declare_function(&trampoline.imported, Linkage::Import, &inner)?;

    let (mut context, mut scratch) = (module.make_context(), FunctionBuilderContext::new());
    context.func.signature = outer;
    let mut b = FunctionBuilder::new(&mut context.func, &mut scratch);
    let entry = b.create_block();
    b.append_block_params_for_function_params(entry);
    b.switch_to_block(entry);
    let (symbol, callee) = (
        module.declare_data_in_func(descriptor, b.func),
        module.declare_func_in_func(imported, b.func),
    );
    let arguments = [&[b.ins().symbol_value(I64, symbol)], b.block_params(entry)].concat();
    let call = b.ins().call(callee, &arguments);
    let result = b.inst_results(call)[0];
    b.ins().return_(&[result]);
    b.seal_all_blocks();
    b.finalize(module.target_config());
    Ok(module.define_function(exported, &mut context)?)
}
