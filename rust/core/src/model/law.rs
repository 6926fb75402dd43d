//! The laws of a standardised error.
//!
//! A law's shape parameters are the last indices of a model: 1 / df for the t, and skew and log
//! tail for the sinh-arcsinh law of Jones and Pewsey (2009). Each function is compiled once for an
//! instruction set, as a jet in the error and the shapes, and then composed into the model's jets.

use super::contract::Options;
use crate::numeric::elementary::{exp, ln, ln_1p};
use crate::numeric::jet::Jet;
use crate::numeric::normal::LN_ROOT_TWO_PI;
use crate::numeric::student::Student;
use crate::numeric::vector::{Register, V};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Normal,
    Logistic,
    Student,
    SinhArcsinh,
}

impl Family {
    /// The one that the option "errors" names.
    pub fn of(options: &Options) -> Result<Self> {
        match options.text("errors").unwrap_or("normal") {
            "normal" => Ok(Self::Normal),
            "logistic" => Ok(Self::Logistic),
            "t" => Ok(Self::Student),
            "sinh_arcsinh" => Ok(Self::SinhArcsinh),
            name => Err(Error::unknown(name)),
        }
    }

    /// The names of the shape parameters as they are reported.
    pub fn shape_names(self) -> &'static [&'static str] {
        match self {
            Self::Normal | Self::Logistic => &[],
            Self::Student => &["df"],
            Self::SinhArcsinh => &["skew", "tail"],
        }
    }

    pub fn shapes(self) -> usize {
        self.shape_names().len()
    }

    /// The law whose shapes end `theta`.
    pub fn at(self, theta: &[f64]) -> Law {
        let shapes = &theta[theta.len() - self.shapes()..];
        match self {
            Self::Normal => Law::Normal,
            Self::Logistic => Law::Logistic,
            Self::Student => Law::Student(Student::new(Jet::variable(shapes[0], 0))),
            Self::SinhArcsinh => Law::SinhArcsinh {
                skew: shapes[0],
                tail: shapes[1].exp(),
            },
        }
    }
}

#[derive(Clone)]
pub enum Law {
    Normal,
    Logistic,
    Student(Student),
    /// sinh(tail asinh(e) - skew) is standard normal.
    SinhArcsinh {
        skew: f64,
        tail: f64,
    },
}

/// A function of the error and up to two shapes, the variables being in that order.
type Local<R> = Jet<R, 3>;

#[inline(always)]
fn widen<R: Register, const N: usize>(jet: Jet<R, N>) -> Local<R> {
    let mut local = Local::constant(jet.value);
    for i in 0..N {
        local.first[i] = jet.first[i];
        for j in 0..i + 1 {
            local.second[i][j] = jet.second[i][j];
        }
    }
    local
}

/// Carries a local jet over to the model's variables, the last `SHAPES` of which are the shapes.
#[inline(always)]
fn compose<R: Register, const N: usize, const SHAPES: usize>(
    local: &Local<R>,
    e: Jet<R, N>,
) -> Jet<R, N> {
    let mut out = e.chain(local.value, local.first[0], local.second[0][0]);
    for shape in 0..SHAPES.min(N) {
        let (at, own) = (N + shape - SHAPES.min(N), &local.second[shape + 1]);
        out.first[at] = out.first[at] + local.first[shape + 1];
        for other in 0..N {
            let cell = &mut out.second[at.max(other)][at.min(other)];
            let times = if other == at { 2.0 } else { 1.0 };
            *cell = (own[0] * times).mul_add(e.first[other], *cell);
        }
        for earlier in 0..shape + 1 {
            let cell = &mut out.second[at][at + earlier - shape];
            *cell = *cell + own[earlier + 1];
        }
    }
    out
}

/// tail asinh(e) - skew, held where the square of its sinh is still far from overflow.
#[inline(always)]
fn angle<R: Register>(e: V<R>, skew: f64, tail: f64) -> Local<R> {
    let arc = Jet::<R, 1>::variable(e, 0).asinh() * tail;
    let mut angle = widen(arc - skew);
    angle.value = angle.value.clamp(-45.0, 45.0);
    angle.first[1] = V::splat(-1.0);
    angle.first[2] = arc.value;
    angle.second[2][0] = arc.first[0];
    angle.second[2][2] = arc.value;
    angle
}

/// log(1 + exp(-|e|)), the logistic distribution function, and the density.
#[inline(always)]
fn logistic<R: Register>(e: V<R>) -> (V<R>, V<R>, V<R>) {
    let odds = exp(-e.abs());
    let thick = 1.0 / (odds + 1.0);
    let thin = odds * thick;
    (ln_1p(odds), e.lt(0.0).select(thin, thick), thin * thick)
}

/// An interval with less than this share of its tail takes its mass from the density. Either way
/// then loses about 1e-13.
const NARROW: f64 = 3e-3;

impl Law {
    /// A law with no shape is short, and worth inlining into a jet of few variables.
    #[inline(always)]
    fn is_short(&self, variables: usize) -> bool {
        variables < 3 && matches!(self, Self::Normal | Self::Logistic)
    }

    #[inline(always)]
    fn shapeless_density<R: Register, const N: usize>(&self, e: Jet<R, N>) -> Jet<R, N> {
        if let Self::Normal = self {
            return e.square() * -0.5 - LN_ROOT_TWO_PI;
        }
        let (log, below, density) = logistic(e.value);
        let value = log * -2.0 - e.value.abs();
        e.chain(value, below.mul_add(-2.0, 1.0), density * -2.0)
    }

    #[inline(always)]
    fn shapeless_tail<R: Register, const N: usize>(&self, e: Jet<R, N>) -> Jet<R, N> {
        if let Self::Normal = self {
            return e.normal_log_tail();
        }
        let (log, below, density) = logistic(e.value);
        e.chain(-log - e.value.max(0.0), -below, -density)
    }

    #[inline(always)]
    fn composed<R: Register, const N: usize>(&self, local: &Local<R>, e: Jet<R, N>) -> Jet<R, N> {
        if self.is_short(N) {
            return compose::<R, N, 0>(local, e);
        }
        R::outlined(
            #[inline(always)]
            || match self {
                Self::Normal | Self::Logistic => compose::<R, N, 0>(local, e),
                Self::Student(_) => compose::<R, N, 1>(local, e),
                Self::SinhArcsinh { .. } => compose::<R, N, 2>(local, e),
            },
        )
    }

    #[inline(always)]
    fn local_density<R: Register>(&self, e: V<R>) -> Local<R> {
        let x = Jet::<R, 1>::variable(e, 0);
        R::outlined(
            #[inline(always)]
            || match self {
                Self::Normal | Self::Logistic => widen(self.shapeless_density(x)),
                Self::Student(student) => widen(student.log_density(e)),
                &Self::SinhArcsinh { skew, tail } => {
                    let angle = angle(e, skew, tail);
                    let (z, cosh) = Jet::<R, 1>::variable(angle.value, 0).sinh_cosh();
                    let own = cosh.ln() - z.square() * 0.5;
                    angle.chain(own.value, own.first[0], own.second[0][0])
                        + widen(x.square().ln_1p() * -0.5)
                        + Local::variable(ln(V::splat(tail)) - LN_ROOT_TWO_PI, 2)
                }
            },
        )
    }

    #[inline(always)]
    pub(super) fn local_tail<R: Register>(&self, e: V<R>, side: V<R>) -> Local<R> {
        let x = Jet::<R, 1>::variable(e, 0) * side;
        R::outlined(
            #[inline(always)]
            || match self {
                Self::Normal | Self::Logistic => widen(self.shapeless_tail(x)),
                Self::Student(student) => {
                    let mut tail = widen(student.log_tail(x.value));
                    tail.first[0] = tail.first[0] * side;
                    tail.second[1][0] = tail.second[1][0] * side;
                    tail
                }
                &Self::SinhArcsinh { skew, tail } => {
                    let angle = angle(e, skew, tail);
                    let (z, _) = Jet::<R, 1>::variable(angle.value, 0).sinh_cosh();
                    let own = (z * side).normal_log_tail();
                    angle.chain(own.value, own.first[0], own.second[0][0])
                }
            },
        )
    }

    #[inline(always)]
    pub(crate) fn log_density<R: Register, const N: usize>(&self, e: Jet<R, N>) -> Jet<R, N> {
        if self.is_short(N) {
            return self.shapeless_density(e);
        }
        self.composed(&self.local_density(e.value), e)
    }

    /// The log chance of lying above a finite `e` where `side` is 1, and below where it is -1.
    #[inline(always)]
    pub(crate) fn log_tail<R: Register, const N: usize>(
        &self,
        e: Jet<R, N>,
        side: impl Into<V<R>>,
    ) -> Jet<R, N> {
        if self.is_short(N) {
            return self.shapeless_tail(e * side.into());
        }
        self.composed(&self.local_tail(e.value, side.into()), e)
    }

    /// The log density where `side` is 0, and the log tail elsewhere.
    #[inline(always)]
    pub(crate) fn log_density_or_tail<R: Register, const N: usize>(
        &self,
        e: Jet<R, N>,
        side: V<R>,
    ) -> Jet<R, N> {
        let (seen, censored) = (side.abs().lt(0.5), side.abs().gt(0.5));
        let local = if !seen.any() {
            self.local_tail(e.value, side)
        } else if !censored.any() {
            self.local_density(e.value)
        } else {
            // The seen rows ask for the tail at zero, which is the cheapest.
            let tail = self.local_tail(seen.select(0.0, e.value), side);
            Jet::select(seen, self.local_density(e.value), tail)
        };
        self.composed(&local, e)
    }

    /// The log chance of lying between two cuts. Either may be infinite, with any derivatives.
    #[inline(always)]
    pub(crate) fn log_mass<R: Register, const N: usize>(
        &self,
        low: Jet<R, N>,
        high: Jet<R, N>,
    ) -> Jet<R, N> {
        self.log_band(low, high, high - low)
    }

    /// The same, for a caller who knows the width to more digits than the cuts' difference has.
    #[inline(always)]
    pub(crate) fn log_band<R: Register, const N: usize>(
        &self,
        low: Jet<R, N>,
        high: Jet<R, N>,
        width: Jet<R, N>,
    ) -> Jet<R, N> {
        // The thinner tails are subtracted, since their logarithms keep the digits.
        let mirrored = (low.value + high.value).lt(2.0 * self.median());
        let (side, zero) = (mirrored.select(-1.0, 1.0), Jet::constant(0.0));
        let near = Jet::select(mirrored, high, low);
        let has_near = near.value.abs().lt(f64::MAX);
        if !has_near.any() {
            return zero;
        }
        let log_near = Jet::select(has_near, self.log_tail(near, side), zero);
        let has_far = width.value.lt(f64::MAX);
        if !has_far.any() {
            return log_near;
        }
        R::outlined(
            #[inline(always)]
            || {
                let far = Jet::select(mirrored, low, high);
                let share = (self.log_tail(far, side) - log_near).exp();
                let rest = Jet::select(has_far, (-share).ln_1p(), zero);
                let narrow = has_far.select(share.value, 0.0).gt(1.0 - NARROW);
                if narrow.any() {
                    Jet::select(narrow, self.log_sliver(low, high, width), log_near + rest)
                } else {
                    log_near + rest
                }
            },
        )
    }

    /// The log mass of a narrow interval, by Gauss's rule of two points.
    #[inline(always)]
    fn log_sliver<R: Register, const N: usize>(
        &self,
        low: Jet<R, N>,
        high: Jet<R, N>,
        mut width: Jet<R, N>,
    ) -> Jet<R, N> {
        width.value = width.value.max(1e-100);
        let inset = width * (0.5 - 3f64.sqrt() / 6.0);
        let (first, second) = (
            self.log_density(low + inset),
            self.log_density(high - inset),
        );
        first + (((second - first).exp() + 1.0) * width * 0.5).ln()
    }

    pub fn median(&self) -> f64 {
        match self {
            Self::SinhArcsinh { skew, tail } => (skew / tail).sinh(),
            _ => 0.0,
        }
    }
}
