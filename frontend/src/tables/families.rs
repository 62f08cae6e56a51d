//! The primitive measures. Formulas call the parameters by their names and the outcome `x`.

mod arrays;
mod counts;
mod multivariate;
mod probs;
mod reals;

use std::sync::LazyLock;

use super::Constraint::{self, *};
use super::Support;
use crate::types::Type::{self, Bool, Int, Nat, Prob, Real};

pub struct Parameter {
    pub name: &'static str,
    pub ty: Type,
    pub constraint: Constraint,
}

/// A standard draw that the runtime makes. The last four read the family's first parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generator {
    Uniform,
    Normal,
    Cauchy,
    Exponential,
    Gamma,
    Poisson,
    Binomial,
    /// The tangent of half the angle from the mean.
    VonMises,
}

/// The textbook form of a density, which is cheaper to compute, but not accurate everywhere.
pub struct Shortcut {
    pub density: &'static str,
    /// A boolean formula for where it is not.
    pub unless: &'static str,
}

const fn shortcut(density: &'static str, unless: &'static str) -> Option<Shortcut> {
    Some(Shortcut { density, unless })
}

pub struct FamilyEntry {
    pub name: &'static str,
    pub parameters: Vec<Parameter>,
    pub outcome: Type,
    pub support: Support,
    /// A prob formula for the density at an `x` in the support, accurate for all parameters.
    pub density: &'static str,
    pub shortcut: Option<Shortcut>,
    /// A measure formula that draws from the family. Where it names the family itself, it means the
    /// `generator`. `None` only for `categorical`, which the compiler builds a loop for.
    pub draw: Option<&'static str>,
    pub generator: Option<Generator>,
    /// Whether the total mass is 1.
    pub is_probability: bool,
    /// Whether the parameters are the ends of an interval, on which the density is constant.
    pub is_flat: bool,
}

/// Gathers the entries of the listed modules, each of which adds its own and calls this again.
macro_rules! families {
    ([$next:ident $($later:ident)*] $($earlier:tt)*) => {
        $next::entries! { [$($later)*] $($earlier)* }
    };
    ([] $($family:ident $name:literal ($($parameter:ident: $ty:expr => $constraint:ident),*) -> $outcome:expr,
       { $($field:ident: $value:expr,)* })*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Family { $($family,)* }

        impl Family {
            pub const ALL: &[Family] = &[$(Family::$family,)*];

            pub fn entry(self) -> &'static FamilyEntry {
                static ENTRIES: LazyLock<Vec<FamilyEntry>> = LazyLock::new(|| vec![$(FamilyEntry {
                    $($field: $value,)*
                    ..FamilyEntry::new($name, vec![$(Parameter {
                        name: stringify!($parameter), ty: $ty, constraint: $constraint,
                    }),*], $outcome)
                },)*]);
                &ENTRIES[self as usize]
            }
        }
    };
}

impl Family {
    /// Parameters with the names that formulas call them by.
    pub fn named<T: Copy>(self, parameters: &[T]) -> Vec<(&'static str, T)> {
        self.entry().parameters.iter().map(|p| p.name).zip(parameters.iter().copied()).collect()
    }

    /// The message for an invalid parameter.
    pub fn complaint(self, position: usize) -> String {
        let Parameter { name, constraint, .. } = self.entry().parameters[position];
        constraint.message(self.entry().name, name)
    }

    /// Whether the parameters are valid whenever each is [regular](Constraint::admits_regular_values).
    pub fn admits_regular_parameters(self) -> bool {
        self.entry().parameters.iter().all(|parameter| parameter.constraint.admits_regular_values())
    }
}

impl FamilyEntry {
    /// What an entry says where it is silent.
    fn new(name: &'static str, parameters: Vec<Parameter>, outcome: Type) -> Self {
        Self {
            name,
            parameters,
            outcome,
            support: Support::Whole,
            density: "1",
            shortcut: None,
            draw: None,
            generator: None,
            is_probability: true,
            is_flat: false,
        }
    }
}

families! { [reals probs counts arrays multivariate] }

#[cfg(test)]
mod tests {
    use super::*;

    /// A family without one would be drawn as a categorical of its first parameter.
    #[test]
    fn every_family_but_categorical_has_a_draw() {
        for &family in Family::ALL {
            assert_eq!(family.entry().draw.is_none(), family == Family::Categorical, "{family:?}");
        }
    }
}
