//! The invariants of the residual IR.
//!
//! 1. **Single binding.** A variable is bound once in the whole program.
//! 2. **Scope.** It is read only after its binding, in its own block or inside it. A function sees
//!    its parameters and nothing else.
//! 3. **Types.** Variables have leaf types. Operands have exactly the types that their operation
//!    takes, and what a statement binds has exactly the types that it gives. No literal is NaN, and
//!    no nat or prob literal is negative.
//! 4. **Purity.** The body of a `Fold`, `Tally` or `Integral`, and a program or function that is not
//!    a measure, has no effect but `Check`.

use cranelift_entity::SecondaryMap;

use super::{Block, Literal, Op, Operand, Program, Statement, Var};
use crate::tables::{Prim, Typing};
use crate::types::Type::{self, Bool, Int, Nat, Prob, Real};

type Verdict<T = ()> = Result<T, String>;

/// Says which invariant the program breaks, if any. That is a fault of the pass that wrote it.
pub fn verify(program: &Program) -> Verdict {
    let mut verifier = Verifier { program, states: SecondaryMap::new(), scope: Vec::new() };
    for function in program.functions.values() {
        let results = verifier.block(&function.parameters, &function.body, function.is_measure);
        let verdict = results.and_then(|results| agree("results", &results, &function.results));
        verdict.map_err(|fault| format!("in the function `{}`: {fault}", function.name))?;
    }
    for input in &program.inputs {
        agree("leaves of an input", &verifier.types(&input.leaves), &input.ty.leaves())?;
    }
    let inputs: Vec<Var> = program.inputs.iter().flat_map(|input| input.leaves.clone()).collect();
    let results = verifier.block(&inputs, &program.body, program.is_measure)?;
    agree("results of the program", &results, &program.result.leaves())
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Unbound,
    Visible,
    Gone,
}

struct Verifier<'a> {
    program: &'a Program,
    states: SecondaryMap<Var, State>,
    scope: Vec<Var>,
}

fn agree(what: &str, found: &[Type], expected: &[Type]) -> Verdict {
    require(found == expected, || format!("the {what} are {found:?}, not {expected:?}"))
}

fn require(holds: bool, fault: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(fault()) }
}

fn one_of(what: &str, found: &[Type], allowed: &[Type]) -> Verdict {
    let holds = matches!(found, [ty] if allowed.contains(ty));
    require(holds, || format!("the {what} is {found:?}, not one of {allowed:?}"))
}

impl Verifier<'_> {
    fn types(&self, vars: &[Var]) -> Vec<Type> {
        vars.iter().map(|&var| self.program.vars[var].ty.clone()).collect()
    }

    fn bind(&mut self, var: Var) -> Verdict {
        let ty = &self.program.vars[var].ty;
        require(ty.leaves() == [ty.clone()], || format!("{var} has the compound type {ty:?}"))?;
        require(self.states[var] == State::Unbound, || format!("{var} is bound twice"))?;
        self.states[var] = State::Visible;
        self.scope.push(var);
        Ok(())
    }

    fn read(&self, operand: Operand) -> Verdict<Type> {
        match operand {
            Operand::Var(var) => {
                require(self.states[var] == State::Visible, || format!("{var} is out of scope"))?
            }
            Operand::Literal(literal) => {
                let is_signed = matches!(literal, Literal::Int(_) | Literal::Real(_));
                let least = if is_signed { f64::NEG_INFINITY } else { 0.0 };
                require(literal.as_f64() >= least, || format!("{literal:?} is not of its type"))?
            }
        }
        Ok(operand.ty(&self.program.vars))
    }

    /// Gives the types of the block's results.
    fn block(&mut self, binders: &[Var], block: &Block, may_act: bool) -> Verdict<Vec<Type>> {
        let depth = self.scope.len();
        binders.iter().try_for_each(|&var| self.bind(var))?;
        for statement in &block.statements {
            self.statement(statement, may_act)?;
        }
        let results = block.results.iter().map(|&operand| self.read(operand)).collect();
        self.scope.drain(depth..).for_each(|var| self.states[var] = State::Gone);
        results
    }

    fn statement(&mut self, statement: &Statement, may_act: bool) -> Verdict {
        let (op, outs) = (&statement.op, &statement.outs);
        let place = |fault| format!("{fault}, in {outs:?} = {:?}", op.without_blocks());
        let acts = match op {
            Op::Check { .. } | Op::If { .. } | Op::Plate { .. } | Op::Chain { .. } => false,
            Op::Fold { .. } | Op::Tally { .. } | Op::Integral { .. } => false,
            _ => op.has_effects(&self.program.functions),
        };
        require(may_act || !acts, || place("an effect where none may be".to_string()))?;
        let operands = op.operands().into_iter().map(|&operand| self.read(operand));
        let operands = operands.collect::<Verdict<Vec<Type>>>().map_err(place)?;
        let may_act = match op {
            Op::Fold { .. } | Op::Tally { .. } | Op::Integral { .. } => false,
            Op::Expect(_) | Op::Lambda { .. } => true,
            _ => may_act,
        };
        let binders: Vec<Var> = op.binders().into_iter().copied().collect();
        let blocks = op.blocks().into_iter().map(|block| self.block(&binders, block, may_act));
        let blocks = blocks.collect::<Verdict<Vec<_>>>()?;
        self.typing(op, &operands, &self.types(&binders), &blocks, &self.types(outs))
            .map_err(place)?;
        outs.iter().try_for_each(|&out| self.bind(out)).map_err(place)
    }

    fn typing(
        &self,
        op: &Op,
        operands: &[Type],
        binders: &[Type],
        blocks: &[Vec<Type>],
        outs: &[Type],
    ) -> Verdict {
        let takes = |expected: &[Type]| agree("operands", operands, expected);
        let gives = |expected: &[Type]| agree("values bound", outs, expected);
        let arrays = |types: &[Type]| types.iter().cloned().map(Type::array).collect::<Vec<_>>();
        let element = |ty: &Type| ty.element().cloned().ok_or(format!("{ty:?} is not an array"));
        let arms = || blocks.iter().try_for_each(|results| gives(results));
        match op {
            Op::Prim(prim, _) => {
                require(accepts(*prim, operands), || format!("the operands are {operands:?}"))?;
                gives(&[prim.result(&operands[0])])
            }
            Op::ArrayLiteral(_) => {
                let element = element(outs.first().ok_or("nothing is bound")?)?;
                takes(&vec![element.clone(); operands.len()]).and(gives(&[Type::array(element)]))
            }
            Op::Index(..) => {
                one_of("index", &operands[1..], &[Nat]).and(gives(&[element(&operands[0])?]))
            }
            Op::Size(_) => element(&operands[0]).and(gives(&[Nat])),
            Op::Sort(_) => one_of("element", &[element(&operands[0])?], &[Nat, Int, Prob, Real])
                .and(gives(operands)),
            Op::Matrix(op, _) => {
                let (expected, result) =
                    op.typing(operands.last().is_some_and(|ty| ty.depth() == 1));
                takes(&expected).and(gives(&[result]))
            }
            Op::Alias(..) => Err("an alias outlives its pass".into()),
            Op::Undefined | Op::Fail(..) | Op::Apply(..) | Op::Run(_) | Op::Lambda { .. } => Ok(()),
            Op::Draw(family, _) | Op::Score { family, .. } => {
                let entry = family.entry();
                let mut expected: Vec<Type> =
                    entry.parameters.iter().map(|p| p.ty.clone()).collect();
                let mut bound = vec![entry.outcome.clone()];
                if matches!(op, Op::Score { .. }) {
                    expected.append(&mut bound);
                }
                takes(&expected).and(gives(&bound))
            }
            Op::Factor(_) => takes(&[Prob]).and(gives(&[])),
            Op::Guard(_) => takes(&[Bool]).and(gives(&[])),
            Op::Check { .. } => one_of("condition", &operands[..1], &[Bool]).and(gives(&[])),
            Op::Plus(_) => require(blocks.len() >= 2, || "too few arms".to_string()).and(arms()),
            Op::If { .. } => takes(&[Bool]).and(arms()),
            Op::Plate { .. } => {
                takes(&[Nat]).and(agree("binders", binders, &[Nat])).and(gives(&arrays(&blocks[0])))
            }
            Op::Chain { state, .. } => {
                let parts = blocks[0].split_at_checked(state.len());
                let (next, outputs) = parts.ok_or("the body gives too few results")?;
                let counted = [&[Nat], next].concat();
                takes(&counted).and(agree("binders", binders, &counted))?;
                gives(&[next, &arrays(outputs)].concat())
            }
            Op::Fold { .. } => {
                one_of("index", binders, &[Nat, Int]).and(takes(&[binders, binders].concat()))?;
                one_of("term", &blocks[0], &[Nat, Int, Prob, Real]).and(arms())
            }
            Op::Tally { .. } => {
                one_of("index", binders, &[Nat, Int])?;
                takes(&[&[Nat], binders, binders].concat())?;
                let (bin, amount) = blocks[0].split_at_checked(1).ok_or("the body gives no bin")?;
                one_of("bin", bin, &[Nat]).and(one_of(
                    "amount",
                    amount,
                    &[Nat, Int, Prob, Real],
                ))?;
                gives(&arrays(amount))
            }
            Op::Integral { .. } => {
                takes(&[Real, Real]).and(one_of("integrand", &blocks[0], &[Prob, Real])).and(arms())
            }
            Op::Call(id, _) => {
                let function =
                    self.program.functions.get(*id).ok_or("there is no such function")?;
                takes(&self.types(&function.parameters)).and(gives(&function.results))
            }
            Op::Observe { ty, .. } => {
                takes(&ty.leaves()).and(agree("results", &blocks[0], &[operands, outs].concat()))
            }
            Op::Expect(_) => one_of("integrand", &blocks[0], &[Prob, Real]).and(arms()),
        }
    }
}

fn accepts(prim: Prim, operands: &[Type]) -> bool {
    let alike = |count: usize, allowed: &[Type]| {
        operands.len() == count
            && operands.iter().all(|ty| *ty == operands[0] && allowed.contains(ty))
    };
    match &prim.entry().typing {
        Typing::Fixed(expected, _) => operands == *expected,
        Typing::Closed(count, allowed) => alike(*count, allowed),
        Typing::Relation(allowed) => alike(2, allowed),
        Typing::Cases(cases) => matches!(operands, [ty] if cases.iter().any(|case| case.0 == *ty)),
        Typing::Power => matches!(operands, [Nat | Int | Prob | Real, Nat]),
    }
}
