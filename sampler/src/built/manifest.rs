//! Everything about a built model but its machine code. An object file holds it as JSON.

use hkc_runtime::interface::{Layout, Named, Role, Signature, Variant};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::data::{Data, Fixed};
use crate::output::terminal;

/// What the compiler and the runtime must agree on. The context's size tells apart two builds of one
/// version whose tables of routines differ, which would otherwise call the wrong ones.
pub(super) fn version() -> String {
    format!("{}+{}", env!("CARGO_PKG_VERSION"), size_of::<hkc_runtime::abi::Context>())
}

/// What an object file says of itself.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub(super) version: String,
    /// The CPU features that the code needs, as `std::arch` spells them.
    pub(super) features: Vec<String>,
    /// The model.
    pub model: ModelManifest,
    pub(super) transition: Option<ModelManifest>,
    pub(super) fixed: Fixed,
}

/// A model's programs and their kernels, or why it has none.
#[derive(Serialize, Deserialize)]
pub struct ModelManifest {
    /// The model's file name.
    pub name: String,
    pub(super) source: String,
    signatures: Vec<(Variant, Result<Signature, String>)>,
    kernels: Vec<(Variant, Role, Result<Placed, String>)>,
}

/// A kernel's index in the descriptor, and its layout.
type Placed = (usize, Layout);

impl ModelManifest {
    /// A model that has no programs yet.
    pub fn new(name: &str, source: &str) -> ModelManifest {
        let (name, source) = (name.to_owned(), source.to_owned());
        ModelManifest { name, source, signatures: Vec::new(), kernels: Vec::new() }
    }

    /// Records a program, or why there is none.
    pub fn add_signature(&mut self, variant: Variant, signature: Result<Signature, String>) {
        self.signatures.push((variant, signature));
    }

    /// Records a kernel's index in the descriptor and its layout, or why there is no such kernel.
    pub fn add_kernel(&mut self, variant: Variant, role: Role, kernel: Result<Placed, String>) {
        self.kernels.push((variant, role, kernel));
    }

    /// What a program takes and gives, or why it was not built.
    pub fn signature(&self, variant: Variant) -> Result<&Signature, String> {
        let found = self.signatures.iter().find(|(known, _)| *known == variant);
        found.ok_or("this sampler was built without that program")?.1.as_ref().map_err(Clone::clone)
    }

    /// A kernel's index and layout, or why it was not built.
    pub fn kernel(&self, variant: Variant, role: Role) -> Result<&Placed, String> {
        self.signature(variant)?;
        let found = self.kernels.iter().find(|known| (known.0, known.1) == (variant, role));
        found.ok_or("this sampler was built without that method")?.2.as_ref().map_err(Clone::clone)
    }

    /// The signature of either program, since both take the same inputs.
    fn any_signature(&self) -> Result<&Signature, String> {
        self.signature(Variant::Conditioned).or_else(|_| self.signature(Variant::Joint))
    }
}

impl Manifest {
    /// Reads the values that `data` fixes.
    pub fn new(
        model: ModelManifest,
        transition: Option<ModelManifest>,
        features: Vec<String>,
        data: &Data,
    ) -> Result<Manifest, Error> {
        let signature = match data.is_observed() {
            true => model.signature(Variant::Conditioned)?,
            false => model.any_signature()?,
        };
        let mut inputs = signature.inputs.clone();
        if let Some(transition) = &transition {
            let parameters = transition.signature(Variant::Joint)?.inputs.split_last();
            let is_new = |input: &&Named| signature.inputs.iter().all(|own| own.name != input.name);
            inputs.extend(parameters.iter().flat_map(|(_, rest)| *rest).filter(is_new).cloned());
        }
        let observed = signature.observation.as_ref().filter(|_| data.is_observed());
        let bound = data.bind(&inputs, observed, false)?;
        let mut values = bound.values.into_iter();
        let named = inputs.into_iter().zip(&mut values);
        let fixed = Fixed {
            inputs: named.filter_map(|(input, words)| Some((input.name, words?))).collect(),
            observation: values.next().flatten(),
            remarks: bound.remarks,
        };
        let version = version();
        Ok(Manifest { version, features, model, transition, fixed })
    }

    /// Prints what the user should know of how the fixed data was read.
    pub fn print_remarks(&self) {
        terminal::remark(&self.fixed.remarks.notes, &self.fixed.remarks.warnings);
    }

    /// The bytes for the object file.
    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("a manifest has only strings for keys")
    }

    /// The inputs that are still to be given.
    pub fn free_inputs(&self) -> Vec<&Named> {
        let inputs = self.model.any_signature().into_iter().flat_map(|found| &found.inputs);
        inputs.filter(|input| !self.fixed.inputs.contains_key(&input.name)).collect()
    }

    /// Whether the observation is fixed, so that only the conditioned program can run.
    pub fn is_observed(&self) -> bool {
        self.fixed.observation.is_some()
    }
}
