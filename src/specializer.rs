//! Specialises one model to many values of its inputs.

use hkc_frontend::ir::{Literal, Program};
use hkc_frontend::passes::specialize::{GeneratingExtension, StaticValue};
use hkc_frontend::types::Name;
use hkc_frontend::{print, with_deep_stack};
use hkc_runtime::interface::{DataType, Named};
use hkc_sampler::{Data, Value};

use crate::{Error, Model, describe};

/// A model that has been analysed and staged once, and can then be specialised quickly.
///
/// ```
/// use hkc::{Data, Model, Specializer};
///
/// let model = Model::new(
///     "def rec power(x real, n nat) real:\n  if n == 0: 1 else: x * power(x, n - 1)\n\
///      fn n nat: fn x real: power(x, n)",
/// )?;
/// let specializer = Specializer::new(&model);
/// let square = specializer.specialize(&Data::new().set("n", 2))?;
/// assert_eq!(Model::new(&square)?.type_name(), "real -> real");
/// assert!(square.contains("x * x"));
/// # Ok::<(), hkc::Error>(())
/// ```
pub struct Specializer {
    pub(crate) model: Model,
    extension: GeneratingExtension,
    pub(crate) inputs: Vec<Named>,
}

impl Specializer {
    pub fn new(model: &Model) -> Specializer {
        let checked = &model.pipeline.checked;
        let extension = GeneratingExtension::new(checked.core(), &checked.sources);
        Specializer { model: model.clone(), inputs: describe::inputs_of(&extension), extension }
    }

    /// The residual program as `.hk` text. Inputs that the data does not give stay inputs.
    pub fn specialize(&self, data: &Data) -> Result<String, Error> {
        with_deep_stack(|| Ok(print::program(&self.residual(data)?)))
    }

    pub(crate) fn residual(&self, data: &Data) -> Result<Program, Error> {
        let values = data.resolve(&self.inputs, None)?;
        let known = self.inputs.iter().zip(values).filter_map(|(input, value)| {
            Some((Name::from(input.name.as_str()), static_value(&value?, &input.data_type)))
        });
        Ok(self.model.pipeline.checked.render(self.extension.apply(&known.collect::<Vec<_>>()))?)
    }
}

/// Of a value that has been checked against its type.
pub(crate) fn static_value(value: &Value, data_type: &DataType) -> StaticValue {
    match (value, data_type) {
        (Value::Bool(truth), _) => StaticValue::Scalar(Literal::Bool(*truth)),
        (Value::Int(whole), _) => StaticValue::Scalar(Literal::Int(*whole)),
        (Value::Real(number), _) => StaticValue::Scalar(Literal::Real(*number)),
        (Value::Pair(a, b), DataType::Pair(first, second)) => {
            StaticValue::Pair(static_value(a, first).into(), static_value(b, second).into())
        }
        (Value::Array(elements), DataType::Array(element)) => {
            StaticValue::Array(elements.iter().map(|value| static_value(value, element)).collect())
        }
        (Value::Named(name, fields), DataType::Sum { constructors, .. }) => {
            let tag = constructors.iter().position(|constructor| constructor.name == *name);
            let tag = tag.expect("the value has one of its type's constructors");
            let fields = fields.iter().zip(&constructors[tag].fields);
            StaticValue::Constructor(
                tag,
                fields.map(|(value, data_type)| static_value(value, data_type)).collect(),
            )
        }
        _ => StaticValue::Unit,
    }
}
