//! Tells the runtime about a compiled program, in the runtime's own terms.

use hkc_frontend::ir::Program;
use hkc_frontend::passes::specialize::GeneratingExtension;
use hkc_frontend::print;
use hkc_frontend::source::Sources;
use hkc_frontend::types::Type;
use hkc_midend::ssa::Kernel;
use hkc_runtime::interface::{Constructor, FaultSite, Layout, Named, Shape, Signature, Variant};

/// `None` if the type holds functions or measures.
pub fn shape(ty: &Type) -> Option<Shape> {
    Some(match ty {
        Type::Unit => Shape::Unit,
        Type::Bool => Shape::Bool,
        Type::Nat => Shape::Nat,
        Type::Int => Shape::Int,
        Type::Prob => Shape::Prob,
        Type::Real => Shape::Real,
        Type::Pair(first, second) => Shape::Pair(shape(first)?.into(), shape(second)?.into()),
        Type::Array(element) => Shape::Array(shape(element)?.into()),
        Type::Sum(sum) => {
            let constructors = sum.constructors.iter().map(|constructor| {
                let fields = constructor.fields.iter().map(shape).collect::<Option<_>>()?;
                Some(Constructor { name: constructor.name.to_string(), fields })
            });
            Shape::Sum { name: ty.to_string(), constructors: constructors.collect::<Option<_>>()? }
        }
        Type::Measure(_) | Type::Function(..) => return None,
    })
}

fn named(name: &str, ty: &Type) -> Option<Named> {
    Some(Named { name: name.into(), shape: shape(ty)? })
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
        observation: observation.map(|last| last.shape),
        result: shape(&program.result).expect("higher-order programs are refused"),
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
