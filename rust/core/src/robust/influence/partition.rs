//! One row's range of residuals, cut where its weight min(1, c / sqrt(q(r))) has a kink or the
//! quartic q turns. This is the slow way, which takes a quartic of any shape.

/// The normal law has no mass worth counting beyond this.
pub const REACH: f64 = 9.0;

/// The constant first.
type Quartic = [f64; 5];

/// The value and the derivative of a polynomial.
fn evaluate<const N: usize>(coefficients: &[f64; N], x: f64) -> (f64, f64) {
    coefficients
        .iter()
        .rev()
        .fold((0.0, 0.0), |(value, slope), c| {
            (value * x + c, slope * x + value)
        })
}

/// The root of a polynomial that is monotone on an interval, if it changes sign there.
fn root<const N: usize>(coefficients: &[f64; N], mut low: f64, mut high: f64) -> Option<f64> {
    let rising = evaluate(coefficients, low).0 < 0.0;
    if rising == (evaluate(coefficients, high).0 < 0.0) {
        return None;
    }
    // Kinks are mostly two or three standard deviations out.
    let guess = if low + high > 0.0 { 2.0 } else { -2.0 };
    let mut x = if low < guess && guess < high {
        guess
    } else {
        0.5 * (low + high)
    };
    for _ in 0..200 {
        let (value, slope) = evaluate(coefficients, x);
        *(if (value < 0.0) == rising {
            &mut low
        } else {
            &mut high
        }) = x;
        let step = value / slope;
        if step.abs() <= 1e-7 * x.abs() || value == 0.0 {
            return Some(if value == 0.0 { x } else { x - step });
        }
        x = if low < x - step && x - step < high {
            x - step
        } else {
            0.5 * (low + high)
        };
    }
    Some(x)
}

#[derive(Default)]
pub struct Partition {
    /// The ends of the intervals where the weight is 1.
    pub full: Vec<(f64, f64)>,
    /// Where it is less: the end at which q is least, the signed distance over which q changes
    /// much there, and the length in such distances.
    pub reduced: Vec<[f64; 3]>,
}

impl Partition {
    /// Cuts the range from `from` upwards.
    pub fn set(&mut self, q: &Quartic, bound: f64, from: f64) {
        self.full.clear();
        self.reduced.clear();
        let from = from.max(-REACH);
        if from >= REACH {
            return;
        }
        // Between the roots of the second derivative the first is monotone, and between its roots,
        // q.
        let (middle, slope) = (
            -q[3] / (4.0 * q[4]),
            [q[1], 2.0 * q[2], 3.0 * q[3], 4.0 * q[4]],
        );
        let square = middle * middle - q[2] / (6.0 * q[4]);
        let outer = middle + square.max(0.0).sqrt().copysign(middle);
        let inner = q[2] / (6.0 * q[4] * outer);
        let bends = if square > 0.0 {
            [inner.min(outer), inner.max(outer)]
        } else {
            [from; 2]
        };
        let (mut left, mut cell) = (from, from);
        for right in [
            bends[0].clamp(from, REACH),
            bends[1].clamp(from, REACH),
            REACH,
        ] {
            if right > left
                && let Some(turn) = root(&slope, left, right)
            {
                self.add_monotone(q, bound, cell, turn);
                cell = turn;
            }
            left = right;
        }
        self.add_monotone(q, bound, cell, REACH);
    }

    fn add_monotone(&mut self, q: &Quartic, bound: f64, low: f64, high: f64) {
        let excess = [q[0] - bound * bound, q[1], q[2], q[3], q[4]];
        let kink = root(&excess, low, high).unwrap_or(high);
        let starts_full = evaluate(&excess, low).0 < 0.0;
        for (from, to, full) in [(low, kink, starts_full), (kink, high, !starts_full)] {
            match self.full.last_mut() {
                _ if to <= from => {}
                Some(last) if full && last.1 == from => last.1 = to,
                _ if full => self.full.push((from, to)),
                _ => {
                    let mut from = from;
                    for cut in [0.0, to] {
                        if from < cut && cut <= to {
                            self.add_reduced(q, from, cut);
                            from = cut;
                        }
                    }
                }
            }
        }
    }

    fn add_reduced(&mut self, q: &Quartic, low: f64, high: f64) {
        let (end, sign) = if evaluate(q, low).0 < evaluate(q, high).0 {
            (low, 1.0)
        } else {
            (high, -1.0)
        };
        // The distance over which some Taylor term of q at that end grows as large as q itself.
        let (value, first) = evaluate(q, end);
        let (second, third) = (
            q[2] + end * (3.0 * q[3] + 6.0 * q[4] * end),
            q[3] + 4.0 * q[4] * end,
        );
        let mut scale = (value / first)
            .abs()
            .min((value / second).abs().sqrt())
            .min((value / q[4]).abs().sqrt().sqrt());
        if third.abs() * scale.powi(3) > value {
            scale = (value / third).abs().cbrt();
        }
        let scale = scale.clamp(1e-30, 1e3);
        let range = ((high - low) / scale).ln_1p();
        let panels = (range / 3.0) as usize + 1;
        let growth = (range / panels as f64).exp_m1();
        let (mut end, mut scale) = (end, sign * scale);
        for _ in 0..panels {
            self.reduced.push([end, scale, growth]);
            (end, scale) = (end + scale * growth, scale * (1.0 + growth));
        }
    }
}
