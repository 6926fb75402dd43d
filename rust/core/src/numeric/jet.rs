//! Numbers that carry their first and second derivatives, on the vector lanes.
//!
//! We do not use `num-dual`: it cannot choose lane by lane, and whatever it fails to inline is
//! compiled without the instruction set. A debug build inlines none of this, since it would keep
//! every temporary and overflow the stack.
#![allow(clippy::needless_range_loop)]

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::elementary::{exp, ln, ln_1p};
use super::normal;
use super::vector::{Mask, Register, V};

/// A value with its derivatives in `N` variables.
#[derive(Clone, Copy)]
pub(crate) struct Jet<R, const N: usize> {
    pub value: V<R>,
    pub first: [V<R>; N],
    /// Only `second[i][j]` with `j <= i` is kept.
    pub second: [[V<R>; N]; N],
}

/// The jet each of whose parts is a formula in the same part of others.
macro_rules! partwise {
    (|$($jet:ident),*| $formula:expr) => {{
        let mut out = Jet::constant({ $(let $jet = $jet.value;)* $formula });
        for i in 0..N {
            out.first[i] = { $(let $jet = $jet.first[i];)* $formula };
            for j in 0..i + 1 {
                out.second[i][j] = { $(let $jet = $jet.second[i][j];)* $formula };
            }
        }
        out
    }};
}

/// A wide jet does not fit the registers anyway, and its longer operations are slow to compile.
macro_rules! apart_if_wide {
    ($formula:expr) => {
        if N > 3 {
            R::outlined(
                #[inline(always)]
                || $formula,
            )
        } else {
            $formula
        }
    };
}

impl<R: Register, const N: usize> Jet<R, N> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn constant(value: impl Into<V<R>>) -> Self {
        let zeros = [V::splat(0.0); N];
        Self {
            value: value.into(),
            first: zeros,
            second: [zeros; N],
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn variable(value: impl Into<V<R>>, which: usize) -> Self {
        let mut jet = Self::constant(value);
        jet.first[which] = V::splat(1.0);
        jet
    }

    /// Whatever the other jet holds in a lane, even NaN, leaves no trace.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn select(mask: Mask<R>, yes: Self, no: Self) -> Self {
        partwise!(|yes, no| mask.select(yes, no))
    }

    /// A function of this number, from its value and its two derivatives here.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn chain(self, value: V<R>, slope: V<R>, bend: V<R>) -> Self {
        apart_if_wide!(self.chained(value, slope, bend))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn chained(self, value: V<R>, slope: V<R>, bend: V<R>) -> Self {
        let mut out = Self::constant(value);
        for i in 0..N {
            out.first[i] = slope * self.first[i];
            let bent = bend * self.first[i];
            for j in 0..i + 1 {
                out.second[i][j] = bent.mul_add(self.first[j], slope * self.second[i][j]);
            }
        }
        out
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn exp(self) -> Self {
        let value = exp(self.value);
        self.chain(value, value, value)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn ln(self) -> Self {
        let inverse = 1.0 / self.value;
        self.chain(ln(self.value), inverse, -inverse * inverse)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn ln_1p(self) -> Self {
        let inverse = 1.0 / (self.value + 1.0);
        self.chain(ln_1p(self.value), inverse, -inverse * inverse)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn recip(self) -> Self {
        let inverse = 1.0 / self.value;
        let square = inverse * inverse;
        self.chain(inverse, -square, square * inverse * 2.0)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn square(self) -> Self {
        self.chain(self.value * self.value, self.value * 2.0, V::splat(2.0))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn sqrt(self) -> Self {
        let root = self.value.sqrt();
        let slope = 0.5 / root;
        self.chain(root, slope, slope * slope * slope * -2.0)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn sinh_cosh(self) -> (Self, Self) {
        let half = exp(self.value) * 0.5;
        let (sinh, cosh) = (half - 0.25 / half, half + 0.25 / half);
        (self.chain(sinh, cosh, sinh), self.chain(cosh, sinh, cosh))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn asinh(self) -> Self {
        let (x, size) = (self.value, self.value.abs());
        let root = x.mul_add(x, 1.0).sqrt();
        let (value, slope) = (ln(size + root), 1.0 / root);
        let value = x.lt(0.0).select(-value, value);
        self.chain(value, slope, -x * slope * slope * slope)
    }

    /// The log chance that a standard normal exceeds this number.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn normal_log_tail(self) -> Self {
        let (value, hazard) = normal::log_tail(self.value);
        self.chain(value, -hazard.value, -hazard.value * hazard.excess)
    }
}

impl<R: Register, const N: usize> Neg for Jet<R, N> {
    type Output = Self;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn neg(self) -> Self {
        self * -1.0
    }
}

/// An operator between two jets, and between a jet and a plain number on either side.
macro_rules! operator {
    ($trait:ident, $name:ident, |$a:ident, $b:ident| $jets:expr, $plain_right:expr, $plain_left:expr) => {
        impl<R: Register, const N: usize> $trait for Jet<R, N> {
            type Output = Self;

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn $name(self, $b: Self) -> Self {
                let $a = self;
                $jets
            }
        }

        impl<R: Register, const N: usize, Plain: Into<V<R>>> $trait<Plain> for Jet<R, N> {
            type Output = Self;

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn $name(self, other: Plain) -> Self {
                let ($a, $b): (Self, V<R>) = (self, other.into());
                $plain_right
            }
        }

        operator!(@left $trait, $name, V<R>, |$a, $b| $plain_left);
        operator!(@left $trait, $name, f64, |$a, $b| $plain_left);
    };
    (@left $trait:ident, $name:ident, $plain:ty, |$a:ident, $b:ident| $formula:expr) => {
        impl<R: Register, const N: usize> $trait<Jet<R, N>> for $plain {
            type Output = Jet<R, N>;

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn $name(self, $b: Jet<R, N>) -> Jet<R, N> {
                let $a = self;
                $formula
            }
        }
    };
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn product<R: Register, const N: usize>(a: Jet<R, N>, b: Jet<R, N>) -> Jet<R, N> {
    let mut out = a * b.value;
    for i in 0..N {
        out.first[i] = a.value.mul_add(b.first[i], out.first[i]);
        for j in 0..i + 1 {
            let own = a.value.mul_add(b.second[i][j], out.second[i][j]);
            out.second[i][j] = a.first[i].mul_add(b.first[j], a.first[j].mul_add(b.first[i], own));
        }
    }
    out
}

#[rustfmt::skip]
#[allow(clippy::suspicious_arithmetic_impl)]
mod operators {
    use super::*;

    operator!(Add, add, |a, b| partwise!(|a, b| a + b), Jet { value: a.value + b, ..a }, b + a);
    operator!(Sub, sub, |a, b| partwise!(|a, b| a - b), Jet { value: a.value - b, ..a }, -b + a);
    operator!(Mul, mul, |a, b| apart_if_wide!(product(a, b)), partwise!(|a| a * b), b * a);
    operator!(Div, div, |a, b| a * b.recip(), a * (1.0 / b), b.recip() * a);
}
