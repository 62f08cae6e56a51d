//! Translates a vectorised kernel to Cranelift IR, for any `Module` and either architecture.
//!
//! A uniform value is a Cranelift scalar. A varying one is a lane buffer or a row of a striped array,
//! and is read two lanes at a time inside the loops of [`lanes`].

mod arith;
mod control;
mod failures;
mod indicators;
mod integrals;
mod lanes;
mod legalize;
mod memory;
mod position;
mod routines;
mod strips;

use std::mem::offset_of;

use cranelift::codegen::Context as Compilation;
use cranelift::codegen::ir::condcodes::IntCC;
use cranelift::codegen::ir::types::{F64, I8, I64};
use cranelift::codegen::ir::{
    self, AbiParam, Block, BlockArg, InstBuilder, MemFlagsData, Signature, Type,
};
use cranelift::codegen::isa::CallConv;
use cranelift::frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_entity::SecondaryMap;
use cranelift_module::{FuncId, Linkage, Module};
use hkc_midend::ssa::{Function, Inst, Kernel, Op, Region, Ty, Value, Values};
use hkc_runtime::abi::{Context, Fault};
use rustc_hash::FxHashMap;

use crate::Error;
use crate::target::has_flag;

/// Past this many instructions outside loops, a kernel is compiled for size.
const LONG_KERNEL: usize = 500;

/// The stages of a function's compilation at which a caller may inspect it.
pub enum Moment<'a> {
    Translated(&'a str),
    Compiled,
}

#[derive(Clone, Copy)]
enum Body<'a> {
    Setup,
    Run,
    Function(&'a Function),
}

/// Defines a kernel's functions in a module, and gives its `setup` and `run`.
pub fn define(
    module: &mut dyn Module,
    kernel: &Kernel,
    prefix: &str,
    observe: &mut dyn FnMut(Moment, &mut Compilation),
) -> Result<[FuncId; 2], Error> {
    let functions =
        kernel.functions.iter().map(|function| (function.name.as_str(), Body::Function(function)));
    let mut declared = Vec::new();
    for (name, body) in functions.chain([("setup", Body::Setup), ("run", Body::Run)]) {
        let (name, signature) = (format!("{prefix}.{name}"), signature(module, kernel, body));
        declared.push((
            module.declare_function(&name, Linkage::Local, &signature)?,
            name,
            signature,
            body,
        ));
    }
    let ids: Vec<FuncId> = declared.iter().map(|(id, ..)| *id).collect();
    let functions_allocate =
        kernel.functions.iter().any(|function| function.body.any(&mut routines::allocates));
    let (mut compilation, mut scratch) = (module.make_context(), FunctionBuilderContext::new());
    for (id, name, signature, body) in declared {
        compilation.func.signature = signature;
        let b = FunctionBuilder::new(&mut compilation.func, &mut scratch);
        Translator::new(module, b, kernel, &ids, functions_allocate).body(body)?;
        legalize::legalize(&mut compilation.func, id, module.isa());
        observe(Moment::Translated(&name), &mut compilation);
        module.define_function(id, &mut compilation)?;
        observe(Moment::Compiled, &mut compilation);
        module.clear_context(&mut compilation);
    }
    Ok([ids[ids.len() - 2], ids[ids.len() - 1]])
}

/// Everything takes the context and gives a status. A function also takes its lane and its
/// parameters, and gives its results, in Cranelift's own convention, which has more registers for them.
fn signature(module: &dyn Module, kernel: &Kernel, body: Body) -> Signature {
    let mut signature = module.make_signature();
    signature.params.push(AbiParam::new(I64));
    signature.returns.push(AbiParam::new(I64));
    if let Body::Function(function) = body {
        let param = |value: &Value| AbiParam::new(scalar_type(kernel.values[*value].ty));
        signature.call_conv = CallConv::Tail;
        signature.params.push(AbiParam::new(I64));
        signature.params.extend(function.body.params.iter().map(param));
        signature.returns.extend(function.body.results.iter().map(param));
    }
    signature
}

fn scalar_type(ty: Ty) -> Type {
    match ty {
        Ty::BOOL => I8,
        Ty::FLOAT => F64,
        _ => I64,
    }
}

fn block_args(values: &[ir::Value]) -> Vec<BlockArg> {
    values.iter().map(|value| BlockArg::Value(*value)).collect()
}

/// Where failing code goes.
#[derive(Clone, Copy)]
struct Handler {
    /// Takes a site and two words, and records them in the context.
    raise: Block,
    /// The fault is in the context already.
    failed: Block,
}

struct Translator<'a> {
    module: &'a mut dyn Module,
    b: FunctionBuilder<'a>,
    kernel: &'a Kernel,
    values: &'a Values,
    functions: &'a [FuncId],
    /// Whether any of those functions allocates an array.
    functions_allocate: bool,
    context: ir::Value,
    handler: Handler,
    /// Each uniform value, and the address of each varying one that has no buffer.
    scalars: SecondaryMap<Value, Option<ir::Value>>,
    /// The position of each value that setup hands over. They are loaded where they are used.
    uniforms: FxHashMap<Value, usize>,
    /// The lane that scalar code is running for.
    lane: Option<ir::Value>,
    /// The bytes in a row of lanes, and the address of the first lane buffer.
    row_bytes: ir::Value,
    buffers: ir::Value,
    /// The lanes of a strip that stand for iterations, without those that fill its last vector.
    strip_lanes: Option<ir::Value>,
    signatures: FxHashMap<(Vec<Type>, Option<Type>), ir::SigRef>,
    /// What to report of the innermost integrand that is being translated.
    indicators: indicators::Indicators,
    /// Whether small code matters more than fast code: in a rare arm, or in a very long kernel.
    is_cold: bool,
    has_fma: bool,
    has_blend: bool,
    /// The first failure of the module, which is reported when the function is done.
    failure: Option<Error>,
}

impl<'a> Translator<'a> {
    fn new(
        module: &'a mut dyn Module,
        mut b: FunctionBuilder<'a>,
        kernel: &'a Kernel,
        functions: &'a [FuncId],
        functions_allocate: bool,
    ) -> Self {
        let entry = b.create_block();
        b.append_block_params_for_function_params(entry);
        b.switch_to_block(entry);
        let context = b.block_params(entry)[0];
        let [lanes, buffers] = [offset_of!(Context, lanes), offset_of!(Context, buffers)]
            .map(|offset| b.ins().load(I64, MemFlagsData::trusted(), context, offset as i32));
        let is_x86 = module.isa().name() == "x64";
        Self {
            has_fma: !is_x86 || has_flag(module.isa(), "has_fma"),
            has_blend: is_x86,
            module,
            row_bytes: b.ins().ishl_imm_u(lanes, 3),
            handler: Handler { raise: b.create_block(), failed: b.create_block() },
            b,
            kernel,
            values: &kernel.values,
            functions,
            functions_allocate,
            context,
            scalars: SecondaryMap::new(),
            uniforms: FxHashMap::default(),
            lane: None,
            strip_lanes: None,
            is_cold: kernel.run.insts.len() > LONG_KERNEL,
            buffers,
            signatures: FxHashMap::default(),
            indicators: Default::default(),
            failure: None,
        }
    }

    fn body(mut self, body: Body) -> Result<(), Error> {
        let kernel = self.kernel;
        match body {
            Body::Setup => {
                self.region(&kernel.setup);
                let uniforms = self.field(offset_of!(Context, uniforms));
                self.store_words(uniforms, &kernel.setup.results);
            }
            Body::Run => {
                self.uniforms = kernel.run.params.iter().copied().zip(0..).collect();
                let log_weights = self.field(offset_of!(Context, log_weights));
                self.compute_in_place(&kernel.run, kernel.run.results[0], log_weights);
                self.region(&kernel.run);
                self.copy_rows(&[((log_weights, 0), kernel.run.results[0])]);
            }
            Body::Function(function) => self.function(function),
        }
        let results = match body {
            Body::Function(function) => &function.body.results[..],
            _ => &[],
        };
        let scalars = self.scalars(results);
        self.finish_with(0, scalars);
        self.finish_handler();
        let zeros = self.zeros(results);
        self.finish_with(1, zeros);
        self.b.seal_all_blocks();
        self.b.finalize(self.module.target_config());
        self.failure.map_or(Ok(()), Err)
    }

    fn finish_with(&mut self, status: i64, mut results: Vec<ir::Value>) {
        results.insert(0, self.int(status));
        self.b.ins().return_(&results);
    }

    fn function(&mut self, function: &Function) {
        let entry = self.b.current_block().expect("the entry block is open");
        let params = self.b.block_params(entry).to_vec();
        self.lane = Some(params[1]);
        self.bind(&function.body.params, &params[2..]);
        let (limit, pointer) =
            (self.field(offset_of!(Context, stack_limit)), self.b.ins().get_stack_pointer(I64));
        let overflows = self.b.ins().icmp(IntCC::UnsignedLessThan, pointer, limit);
        self.raise_if(overflows, function.overflow_site);
        self.region(&function.body);
    }

    /// Fills in the handler's blocks, and goes on from where a fault arrives.
    fn finish_handler(&mut self) {
        let Handler { raise, failed } = self.handler;
        self.b.set_cold_block(raise);
        self.b.set_cold_block(failed);
        let words = [(); 3].map(|()| self.b.append_block_param(raise, I64));
        self.b.switch_to_block(raise);
        for (word, offset) in words.into_iter().zip(fault_offsets()) {
            self.b.ins().store(MemFlagsData::trusted(), word, self.context, offset as i32);
        }
        self.b.ins().jump(failed, &[]);
        self.b.switch_to_block(failed);
    }

    /// Runs `cold` if the condition is not zero. It must end its block, and is given the next one.
    fn unlikely(&mut self, condition: ir::Value, cold: impl FnOnce(&mut Self, Block)) {
        let (aside, next) = (self.b.create_block(), self.b.create_block());
        self.b.set_cold_block(aside);
        self.b.ins().brif(condition, aside, &[], next, &[]);
        self.b.switch_to_block(aside);
        cold(self, next);
        self.b.switch_to_block(next);
    }

    fn raise_if(&mut self, condition: ir::Value, site: u32) {
        self.unlikely(condition, |this, _| {
            let site = this.int(site.into());
            this.b.ins().jump(this.handler.raise, &block_args(&[site; 3]));
        });
    }

    fn int(&mut self, whole: i64) -> ir::Value {
        self.b.ins().iconst(I64, whole)
    }

    /// A word of the context.
    fn field(&mut self, offset: usize) -> ir::Value {
        self.b.ins().load(I64, MemFlagsData::trusted(), self.context, offset as i32)
    }

    fn bind(&mut self, values: &[Value], scalars: &[ir::Value]) {
        values.iter().zip(scalars).for_each(|(value, scalar)| self.scalars[*value] = Some(*scalar));
    }

    fn constant(&mut self, ty: Ty, bits: u64) -> ir::Value {
        match ty {
            Ty::FLOAT => self.b.ins().f64const(f64::from_bits(bits)),
            Ty::BOOL | Ty::INT => self.b.ins().iconst(scalar_type(ty), bits as i64),
            _ => self.field(offset_of!(Context, empty)),
        }
    }

    /// A uniform value.
    fn scalar(&mut self, value: Value) -> ir::Value {
        let data = &self.values[value];
        if let Some(bits) = data.constant {
            return self.constant(data.ty, bits);
        }
        self.scalars[value].unwrap_or_else(|| {
            let uniforms = self.field(offset_of!(Context, uniforms));
            self.load_word(data.ty, (uniforms, self.uniforms[&value] as i32 * 8))
        })
    }

    fn scalars(&mut self, values: &[Value]) -> Vec<ir::Value> {
        values.iter().map(|value| self.scalar(*value)).collect()
    }

    /// A zero of each value's type.
    fn zeros(&mut self, like: &[Value]) -> Vec<ir::Value> {
        like.iter().map(|value| self.constant(self.values[*value].ty, 0)).collect()
    }

    fn region(&mut self, region: &Region) {
        for inst in &region.insts {
            self.inst(inst);
            self.report_indicators(inst);
        }
    }

    fn inst(&mut self, inst: &Inst) {
        let out = match inst.op {
            Op::Arith(op) => {
                let operands = self.scalars(&inst.args);
                self.arith(op, &operands)
            }
            Op::Input(leaf) => {
                let inputs = self.field(offset_of!(Context, inputs));
                self.load_word(self.values[inst.outs[0]].ty, (inputs, leaf as i32 * 8))
            }
            Op::Length => {
                let array = self.scalar(inst.args[0]);
                self.length(array)
            }
            Op::Load => self.uniform_load(inst),
            Op::ArrayOf => self.array_of(inst),
            Op::Dense(dense) => self.dense(dense, &inst.args),
            Op::Filled => self.filled(inst),
            Op::Freeze => self.scalar(inst.args[0]),
            Op::Record => self.record(inst),
            Op::Field(position) => self.record_field(position, inst),
            Op::Link => return self.link(inst),
            Op::Position => self.position(),
            Op::Centred(draw) => self.centred(draw),
            Op::Window => self.window(inst),
            Op::Reduce { product } => self.reduce(product, inst.args[0]),
            Op::Dimension => return self.dimension(inst.args[0]),
            Op::Gradient => return self.gradient(inst.args[0]),
            Op::Strip => return self.strip(inst),
            Op::Scatter { consecutive } => return self.scatter(consecutive, inst),
            Op::Update(combine) => return self.update(combine, inst),
            Op::Math(function) => return self.math(function, inst),
            Op::Noise(noise, site) => return self.noise(noise, site, inst),
            Op::Emit => return self.emit(inst.args[0]),
            Op::Integral { discrete } => return self.integral(discrete, inst),
            Op::Stake { .. } => return self.report_weight(inst),
            Op::Check => return self.check(inst),
            Op::If { rare } => return self.branch(rare, inst),
            Op::For => return self.for_loop(inst),
            Op::While => return self.while_loop(inst),
            Op::Call(callee) => return self.call(callee, inst),
            Op::Attempt => return self.attempt(inst),
            Op::PerLane => return self.per_lane(inst),
            Op::Lanes => return self.fused(inst),
            Op::Scope { .. } | Op::Output | Op::Splat | Op::Any => {
                unreachable!("{:?} does not stand alone once vectorised", inst.op)
            }
        };
        self.scalars[inst.outs[0]] = Some(out);
    }
}

/// Where the context keeps a fault's site and its two words.
fn fault_offsets() -> [usize; 3] {
    let values = offset_of!(Context, fault) + offset_of!(Fault, values);
    [offset_of!(Context, fault) + offset_of!(Fault, site), values, values + 8]
}
