//! Tells the runtime about a compiled program, in the runtime's own terms.

use hkc_frontend::ir::Program;
use hkc_frontend::passes::specialize::GeneratingExtension;
use hkc_frontend::print;
use hkc_frontend::source::Sources;
use hkc_frontend::types::Type;
use hkc_midend::ssa::Kernel;
use hkc_runtime::interface::{Constructor, DataType, FaultSite, Layout, Named, Signature, Variant};

/// `None` if the type holds functions or measures.
pub fn data_type(ty: &Type) -> Option<DataType> {
    Some(match ty {
        Type::Unit => DataType::Unit,
        Type::Bool => DataType::Bool,
        Type::Nat => DataType::Nat,
        Type::Int => DataType::Int,
        Type::Prob => DataType::Prob,
        Type::Real => DataType::Real,
        Type::Pair(first, second) => {
            DataType::Pair(data_type(first)?.into(), data_type(second)?.into())
        }
        Type::Array(element) => DataType::Array(data_type(element)?.into()),
        Type::Sum(sum) => {
            let constructors = sum.constructors.iter().map(|constructor| {
                let fields = constructor.fields.iter().map(data_type).collect::<Option<_>>()?;
                Some(Constructor { name: constructor.name.to_string(), fields })
            });
            DataType::Sum {
                name: ty.to_string(),
                constructors: constructors.collect::<Option<_>>()?,
            }
        }
        Type::Measure(_) | Type::Function(..) => return None,
    })
}

fn named(name: &str, ty: &Type) -> Option<Named> {
    Some(Named { name: name.into(), data_type: data_type(ty)? })
}

/// The inputs that data can be given for.
pub fn inputs_of(extension: &GeneratingExtension) -> Vec<Named> {
    extension.inputs().iter().filter_map(|(name, ty)| named(name, ty)).collect()
}

/// Of a program that takes and gives only data.
pub fn signature(program: &Program, variant: Variant) -> Signature {
    let mut inputs: Vec<Named> =
        program.inputs.iter().filter_map(|input| named(&input.name, &input.ty)).collect();
    let observation = if variant == Variant::Conditioned { inputs.pop() } else { None };
    Signature {
        inputs,
        observation: observation.map(|last| last.data_type),
        result: data_type(&program.result).expect("higher-order programs are refused"),
        names: program.names.clone(),
        is_measure: program.is_measure,
        text: print::program(program),
    }
}

pub fn layout(kernel: &Kernel, sources: &Sources) -> Layout {
    let faults = kernel.sites.iter().map(|site| FaultSite {
        message: site.message.clone(),
        is_double: site.is_double,
        place: sources.place(site.span),
    });
    Layout {
        buffers: kernel.buffers as usize,
        uniforms: kernel.setup.results.len(),
        draw_sites: kernel.draw_sites as usize,
        hierarchical_draws: kernel.hierarchical_draws as usize,
        ragged: kernel.ragged,
        recursive: !kernel.functions.is_empty(),
        faults: faults.collect(),
    }
}
