//! The type that formulas are written in.

use std::iter::StepBy;
use std::ops::{Add, Div, Mul, Neg, Range, Sub};

use super::Register;

/// Two registers side by side: the second fills the wait in the first one's chains of arithmetic.
#[derive(Clone, Copy)]
pub(crate) struct V<R>([R; 2]);

#[derive(Clone, Copy)]
pub(crate) struct Mask<R: Register>([R::Mask; 2]);

macro_rules! binary {
    ($($name:ident),*) => {$(
        #[inline(always)]
        pub fn $name(self, other: impl Into<Self>) -> Self {
            let other = other.into();
            Self([self.0[0].$name(other.0[0]), self.0[1].$name(other.0[1])])
        }
    )*};
}

impl<R: Register> V<R> {
    pub const LANES: usize = 2 * R::LANES;

    binary!(min, max, and, or, xor, add_bits);

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self([self.0[0].sqrt(), self.0[1].sqrt()])
    }

    #[inline(always)]
    pub fn shift_left(self, places: u32) -> Self {
        Self([self.0[0].shift_left(places), self.0[1].shift_left(places)])
    }

    #[inline(always)]
    pub fn shift_right(self, places: u32) -> Self {
        Self([self.0[0].shift_right(places), self.0[1].shift_right(places)])
    }

    /// The first row of each vector in a padded column.
    #[inline(always)]
    pub fn steps(rows: usize) -> StepBy<Range<usize>> {
        (0..rows).step_by(Self::LANES)
    }

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([R::splat(value); 2])
    }

    #[inline(always)]
    pub fn load(column: &[f64], at: usize) -> Self {
        let from = &column[at..at + Self::LANES];
        Self([R::load(from), R::load(&from[R::LANES..])])
    }

    #[inline(always)]
    pub fn store(self, column: &mut [f64], at: usize) {
        let to = &mut column[at..at + Self::LANES];
        self.0[0].store(to);
        self.0[1].store(&mut to[R::LANES..]);
    }

    #[inline(always)]
    pub fn mul_add(self, factor: impl Into<Self>, addend: impl Into<Self>) -> Self {
        let (factor, addend) = (factor.into(), addend.into());
        Self([
            self.0[0].mul_add(factor.0[0], addend.0[0]),
            self.0[1].mul_add(factor.0[1], addend.0[1]),
        ])
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.and(f64::from_bits(u64::MAX >> 1))
    }

    #[inline(always)]
    pub fn clamp(self, low: impl Into<Self>, high: impl Into<Self>) -> Self {
        self.max(low).min(high)
    }

    #[inline(always)]
    pub fn lt(self, other: impl Into<Self>) -> Mask<R> {
        let other = other.into();
        Mask([self.0[0].less(other.0[0]), self.0[1].less(other.0[1])])
    }

    #[inline(always)]
    pub fn gt(self, other: impl Into<Self>) -> Mask<R> {
        other.into().lt(self)
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0[0].add(self.0[1]).sum()
    }

    /// Writes the chosen lanes from `to[at]` on, and leaves scraps in up to `LANES` places there.
    #[inline(always)]
    pub fn store_chosen(self, bits: [u8; 2], to: &mut [f64], at: usize) {
        let to = &mut to[at..at + Self::LANES];
        let second = (bits[0].count_ones() as usize).min(R::LANES);
        self.0[0].compress(bits[0]).store(to);
        self.0[1].compress(bits[1]).store(&mut to[second..]);
    }
}

impl V<f64> {
    /// The value of a function that was called on one number.
    #[inline(always)]
    pub fn scalar(self) -> f64 {
        self.0[0]
    }
}

impl<R: Register> Mask<R> {
    #[inline(always)]
    pub fn select(self, yes: impl Into<V<R>>, no: impl Into<V<R>>) -> V<R> {
        let (yes, no) = (yes.into(), no.into());
        V([
            R::select(self.0[0], yes.0[0], no.0[0]),
            R::select(self.0[1], yes.0[1], no.0[1]),
        ])
    }

    #[inline(always)]
    pub fn bits(self) -> [u8; 2] {
        [R::mask_bits(self.0[0]), R::mask_bits(self.0[1])]
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        self.bits() != [0, 0]
    }
}

impl<R: Register> From<f64> for V<R> {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self::splat(value)
    }
}

impl<R: Register> Neg for V<R> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

macro_rules! operator {
    ($trait:ident, $name:ident) => {
        impl<R: Register, Other: Into<V<R>>> $trait<Other> for V<R> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: Other) -> Self {
                let other = other.into();
                Self([self.0[0].$name(other.0[0]), self.0[1].$name(other.0[1])])
            }
        }

        impl<R: Register> $trait<V<R>> for f64 {
            type Output = V<R>;

            #[inline(always)]
            fn $name(self, other: V<R>) -> V<R> {
                $trait::$name(V::splat(self), other)
            }
        }
    };
}

operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);
