//! The library's way in: a model, from text or from a file.

use std::path::Path;
use std::sync::Arc;

use crate::pipeline::{Checked, Pipeline};
use crate::{Data, Error, Sampler};

/// A model that has been parsed and type-checked. It is compiled when it is first sampled, and its
/// clones share that code.
#[derive(Clone)]
pub struct Model {
    pub(crate) pipeline: Arc<Pipeline>,
}

impl Model {
    /// Checks a model's text. Its imports are looked for in the current directory.
    pub fn new(text: &str) -> Result<Model, Error> {
        Ok(Model::of(Checked::from_text("model", text.to_owned())?))
    }

    /// Reads and checks a `.hk` file, and the files beside it that it imports.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Model, Error> {
        Ok(Model::of(Checked::from_file(path.as_ref())?))
    }

    pub(crate) fn of(checked: Checked) -> Model {
        Model { pipeline: Arc::new(Pipeline::new(Arc::new(checked), true)) }
    }

    /// The same model, compiled to draw exactly what its text or its disintegration draws.
    pub fn without_simplifying(&self) -> Model {
        Model { pipeline: Arc::new(Pipeline::new(self.pipeline.checked.clone(), false)) }
    }

    /// Binds the model's inputs, and conditions it if the data holds an observation.
    ///
    /// ```
    /// use hkc::{Data, Model};
    ///
    /// let model = Model::new("fn n nat: array i of n: i ^ 2")?;
    /// let squares = model.sampler(&Data::new().set("n", 4))?.reading::<Vec<u64>>().value()?;
    /// assert_eq!(squares, [0, 1, 4, 9]);
    /// # Ok::<(), hkc::Error>(())
    /// ```
    pub fn sampler(&self, data: &Data) -> Result<Sampler, Error> {
        Sampler::new(self.pipeline.clone(), data)
    }

    /// The model's type, such as `array(real) -> measure(pair(real, prob))`.
    pub fn type_name(&self) -> String {
        self.pipeline.checked.core().body.ty.to_string()
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let name = self.pipeline.checked.sources.name(0);
        f.debug_struct("Model").field("name", &name).field("type", &self.type_name()).finish()
    }
}
