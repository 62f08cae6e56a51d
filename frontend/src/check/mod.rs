//! From syntax to the core language: resolves names, finds types and makes conversions explicit.
//!
//! Types flow up from the leaves and meet in least upper bounds. Where the context fixes a type,
//! [`Checker::convert`] carries it back down. What has no type of its own, such as `reject` or `[]`,
//! has a *hole*, which is below every type.

mod arithmetic;
mod arrays;
mod broadcast;
mod build;
mod builtins;
mod convert;
mod dense;
mod expressions;
mod lattice;
mod loops;
mod matching;
mod matrices;
mod messages;
mod ode;
mod patterns;
mod prelude;
mod scope;
mod statements;
mod subscripts;
mod truncated;
mod types;

use std::path::Path;

use cranelift_entity::{PrimaryMap, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::core::{Binding, Local, Program, Statement};
use crate::source::{Result, Sources, Span};
use crate::syntax::{MAX_NESTING, ast, parse_file, parse_formula};
use crate::tables::Prim;
use crate::types::Type;
use scope::{Definitions, Entry, Scope};

pub use types::MAX_TYPE_SIZE;

/// Gives the text of the file at a path, or says why it cannot.
pub type Loader<'a> = &'a mut dyn FnMut(&str) -> std::result::Result<String, String>;

/// Checks a model. The files that it imports lie beside it, and are added to `sources`.
pub fn check_file(sources: &mut Sources, file: u32, load: Loader) -> Result<Program> {
    let mut checker = Checker::default();
    let syntax = parse_file(sources.text(file), file)?;
    let reading = vec![sources.name(file).to_owned()];
    let mut imports =
        Imports { sources, load, reading, done: FxHashMap::default(), statements: Vec::new() };
    imports.bring_in(&mut checker, &syntax.imports)?;
    let result = syntax.result.ok_or_else(|| messages::no_result(syntax.end))?;
    let body = checker.block(imports.statements, &syntax.statements, &result, None, result.span)?;
    let is_rejection = matches!(&body.ty, Type::Measure(outcome) if lattice::is_hole(outcome));
    if checker.summarize(&body.ty, body.span)?.has_hole
        && !is_rejection
        && !lattice::is_hole(&body.ty)
    {
        return Err(messages::ambiguous(body.span, &body.ty));
    }
    Ok(Program { body: checker.settle(body)?, locals: checker.locals })
}

/// Checks a formula of the tables, and gives the variables that stand for its parameters.
pub fn check_formula(
    text: &str,
    parameters: &[(&str, Type)],
    expected: Option<&Type>,
) -> Result<(Program, Vec<Local>)> {
    let mut checker = Checker::default();
    let syntax = parse_formula(text, Span::default())?;
    for &prim in Prim::ALL.iter().filter(|prim| prim.is_intrinsic()) {
        checker.scope.define(prim.entry().name.into(), Entry::Intrinsic(prim));
    }
    let locals = parameters.iter().map(|(name, ty)| {
        let local = checker.fresh(None, ty.clone());
        checker.scope.define((*name).into(), Entry::Local(local));
        local
    });
    let locals = locals.collect();
    let body = match expected {
        Some(ty) => checker.check(&syntax, ty)?,
        None => checker.infer(&syntax)?,
    };
    Ok((Program { locals: checker.locals, body }, locals))
}

#[derive(Default)]
struct Checker {
    locals: PrimaryMap<Local, Binding>,
    /// How often each variable has been named so far.
    mentions: SecondaryMap<Local, u32>,
    scope: Scope,
    summaries: types::Summaries,
    /// The types to which the states of chains have had to widen.
    chain_states: FxHashMap<Span, Type>,
    /// The indices of the loops whose size comes from `fill` or `range`, and from no stored array.
    unbounded: FxHashSet<Local>,
}

struct Imports<'a> {
    sources: &'a mut Sources,
    load: Loader<'a>,
    /// The chain of files whose imports are being read.
    reading: Vec<String>,
    done: FxHashMap<String, Definitions>,
    /// The definitions of every imported file, each once.
    statements: Vec<Statement>,
}

impl Imports<'_> {
    /// As in Hakaru, an earlier import sees the later ones and hides their names.
    fn bring_in(&mut self, checker: &mut Checker, imports: &[ast::Word]) -> Result<()> {
        for import in imports.iter().rev() {
            let beside = Path::new(self.sources.name(import.span.file));
            let path = beside.with_file_name(format!("{}.hk", import.name));
            let path = path.to_string_lossy().into_owned();
            if !self.done.contains_key(&path) {
                let definitions = self.read(checker, &path, import.span)?;
                self.done.insert(path.clone(), definitions);
            }
            checker.scope.include(&self.done[&path]);
        }
        Ok(())
    }

    fn read(&mut self, checker: &mut Checker, path: &str, span: Span) -> Result<Definitions> {
        if let Some(first) = self.reading.iter().position(|reading| reading == path) {
            return Err(messages::import_cycle(span, &self.reading[first..]));
        }
        if self.reading.len() > MAX_NESTING {
            return Err(messages::imports_too_deep(span));
        }
        let text = (self.load)(path).map_err(|cause| messages::unreadable(span, path, &cause))?;
        let file = self.sources.add(path, text);
        let syntax = parse_file(self.sources.text(file), file)?;
        let mark = checker.scope.mark();
        self.reading.push(path.to_owned());
        self.bring_in(checker, &syntax.imports)?;
        self.reading.pop();
        // From its first draw on, a file is its own model, which importers ignore.
        let is_definition = |statement: &&_| match statement {
            ast::Statement::Let(pattern, _) => {
                !matches!(pattern, ast::Pattern::Constructor(..))
                    && !matches!(pattern, ast::Pattern::Name(word) if matches!(&*word.name, "true" | "false"))
            }
            other => !matches!(other, ast::Statement::Draw(..) | ast::Statement::Plate(_)),
        };
        for statement in syntax.statements.iter().take_while(is_definition) {
            checker.statement(statement, &mut self.statements)?;
        }
        Ok(checker.scope.take_since(mark))
    }
}
