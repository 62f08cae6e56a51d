//! Compiles every program and kernel of a model, for an object file.

use hkc_backend::header::Interface;
use hkc_backend::{Target, Trampoline};
use hkc_midend::ssa;
use hkc_runtime::interface::{Model as _, Role, Variant};
use hkc_sampler::built::{Manifest, ModelManifest};

use crate::{Data, Error, Model, describe};

pub struct Object {
    pub manifest: Manifest,
    pub target: Target,
    kernels: Vec<ssa::Kernel>,
}

impl Object {
    /// The values that `data` has are fixed in the object.
    pub fn compile(
        model: &Model,
        transition: Option<&Model>,
        data: &Data,
        target: Target,
    ) -> Result<Object, Error> {
        let variants = &[Variant::Joint, Variant::Conditioned][usize::from(data.is_observed())..];
        // A chain needs samples alone.
        let roles = [Role::Sample, Role::Gradient, Role::Expand, Role::Refute, Role::Blame];
        let roles = &roles[..if transition.is_some() { 1 } else { roles.len() }];
        let mut kernels = Vec::new();
        let main = add(model, variants, roles, &mut kernels)?;
        let transition = transition.map(|model| add(model, &[Variant::Joint], roles, &mut kernels));
        let features = target.features().map_err(|error| error.to_string())?;
        let features = features.into_iter().map(String::from).collect();
        let manifest = Manifest::new(main, transition.transpose()?, features, data)?;
        Ok(Object { manifest, target, kernels })
    }

    pub fn emit(&self, trampolines: &[Trampoline]) -> Result<Vec<u8>, Error> {
        let (kernels, manifest) = (Vec::from_iter(&self.kernels), self.manifest.to_bytes());
        let bytes = hkc_backend::object(&self.target, &kernels, &manifest, trampolines);
        bytes.map_err(|error| Error::new(error.to_string()))
    }

    pub fn interface(&self) -> Interface<'_> {
        let Manifest { model, .. } = &self.manifest;
        let inputs = self.manifest.free_inputs().into_iter().cloned().collect();
        let [joint, conditioned] =
            [Variant::Joint, Variant::Conditioned].map(|v| model.signature(v).ok());
        Interface::new(&model.name, inputs, joint, conditioned, self.manifest.is_observed())
    }
}

/// What cannot be compiled is recorded, for the sampler to say if it is asked for it. It is an
/// error only if no program can be sampled.
fn add(
    model: &Model,
    variants: &[Variant],
    roles: &[Role],
    kernels: &mut Vec<ssa::Kernel>,
) -> Result<ModelManifest, Error> {
    let pipeline = &*model.pipeline;
    let mut manifest = ModelManifest::new(pipeline.name(), pipeline.source());
    for &variant in variants {
        let signature = pipeline.signature(variant);
        let is_measure = signature.as_ref().is_ok_and(|signature| signature.is_measure);
        manifest.add_signature(variant, signature.map(|signature| (*signature).clone()));
        for &role in roles.iter().filter(|&&role| is_measure || role == Role::Sample) {
            let placed = pipeline.ssa(variant, role).map(|kernel| {
                let layout = describe::layout(&kernel, &pipeline.checked.sources);
                kernels.push(kernel);
                (kernels.len() - 1, layout)
            });
            manifest.add_kernel(variant, role, placed);
        }
    }
    let sampled = variants.iter().map(|&variant| manifest.kernel(variant, Role::Sample).map(drop));
    sampled.rev().reduce(Result::or).unwrap_or(Ok(()))?;
    Ok(manifest)
}
