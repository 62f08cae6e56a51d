//! Kernels written by hand, as the compiler would generate them.

use std::mem::transmute;
use std::sync::Arc;

use hkc_runtime::Inputs;
use hkc_runtime::abi::{Address, Context, Entry, Fault, Noise};
use hkc_runtime::interface::{FaultSite, Kernel, Layout};

pub extern "C" fn nothing(_: *mut Context) -> u64 {
    0
}

pub fn kernel(run: Entry, recursive: bool) -> Kernel {
    let site = FaultSite {
        message: "{0} is over {1}".into(),
        is_double: [true, false],
        place: "model.hk:3".into(),
    };
    let layout =
        Layout { buffers: 1, draw_sites: 1, recursive, faults: vec![site], ..Layout::default() };
    Kernel { setup: nothing, run, layout: Arc::new(layout), owner: None }
}

/// The inputs of [`tilted`].
#[derive(Clone, Copy)]
pub struct Tilt {
    pub origin: f64,
    pub log_scale: f64,
    pub linear: f64,
    pub quadratic: f64,
    pub least: f64,
    pub most: f64,
}

impl Tilt {
    pub const FLAT: Self = Self {
        origin: 0.0,
        log_scale: 0.0,
        linear: 0.0,
        quadratic: 0.0,
        least: f64::MIN,
        most: f64::MAX,
    };

    pub fn inputs(self) -> Arc<Inputs> {
        let mut inputs = Inputs::new();
        for value in
            [self.origin, self.log_scale, self.linear, self.quadratic, self.least, self.most]
        {
            inputs.push(value.to_bits());
        }
        Arc::new(inputs)
    }
}

/// Draws a normal `z` and returns `origin + z`, with a log weight that is a quadratic in `z`. It
/// rejects under `least`, and faults over `most`.
pub unsafe extern "C" fn tilted(context: *mut Context) -> u64 {
    type Fill = unsafe extern "C" fn(*mut Context, u64, *const u64, *mut f64);
    type Emit = unsafe extern "C" fn(*mut Context, *const u64) -> *mut f64;
    // SAFETY: this follows the ABI, and `Tilt` gives the inputs.
    unsafe {
        let [origin, log_scale, linear, quadratic, least, most] =
            *(*context).inputs.cast::<[f64; 6]>();
        let draws = (*context).buffers.cast::<f64>();
        let fill =
            transmute::<Address, Fill>((*context).routines.wide_noise[Noise::Normal as usize]);
        fill(context, 0, std::ptr::null(), draws);
        let row =
            transmute::<Address, Emit>((*context).routines.emit_row)(context, std::ptr::null());
        for lane in 0..(*context).lanes as usize {
            let z = *draws.add(lane);
            if z > most {
                (*context).fault = Fault { site: 0, values: [z.to_bits(), most as u64] };
                return 1;
            }
            let log_weight = log_scale + z * (linear + z * quadratic);
            *(*context).log_weights.add(lane) =
                if z < least { f64::NEG_INFINITY } else { log_weight };
            *row.add(lane) = if z < least { f64::INFINITY } else { origin + z };
        }
    }
    0
}
