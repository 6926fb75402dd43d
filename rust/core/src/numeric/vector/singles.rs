//! Sixteen numbers in single precision: one for each draw of a batch.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::Register;

/// The same on every instruction set, so that all of them form the same batches.
pub const BATCH: usize = 16;

/// The numbers of a batch in memory. It is also the portable `Singles`, whose loops the compiler
/// vectorises for the baseline of its target.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub struct Pack(pub [f32; BATCH]);

/// The registers that hold a `Pack`.
pub(crate) trait Singles: Copy {
    /// How many running sums stay in registers.
    const SUMS: usize;

    fn splat(value: f32) -> Self;
    fn load(from: &[f32; BATCH]) -> Self;
    fn store(self, to: &mut [f32; BATCH]);
    /// The bits of each double as a signed integer, rounded.
    fn from_words(words: &[f64; BATCH]) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// `other` where either is NaN.
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn sqrt(self) -> Self;
    fn and(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// The wrapping sum of the bits as integers.
    fn add_bits(self, other: Self) -> Self;
    /// The bits moved 23 places up, from the foot of the mantissa to the exponent.
    fn raise_bits(self) -> Self;
    /// The bits as a signed integer, rounded.
    fn bits_as_number(self) -> Self;
    fn select_less(self, other: Self, yes: Self, no: Self) -> Self;
    fn any_less(self, other: Self) -> bool;
}

impl Pack {
    #[inline(always)]
    fn zip(mut self, other: Self, combine: impl Fn(f32, f32) -> f32) -> Self {
        for lane in 0..BATCH {
            self.0[lane] = combine(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    fn zip_bits(self, other: Self, combine: impl Fn(u32, u32) -> u32) -> Self {
        self.zip(other, |a, b| {
            f32::from_bits(combine(a.to_bits(), b.to_bits()))
        })
    }
}

#[rustfmt::skip]
impl Singles for Pack {
    const SUMS: usize = if cfg!(target_arch = "aarch64") { 6 } else { 3 };

    #[inline(always)] fn splat(value: f32) -> Self { Self([value; BATCH]) }
    #[inline(always)] fn load(from: &[f32; BATCH]) -> Self { Self(*from) }
    #[inline(always)] fn store(self, to: &mut [f32; BATCH]) { *to = self.0 }
    #[inline(always)] fn from_words(words: &[f64; BATCH]) -> Self { Self(words.map(|word| word.to_bits() as i64 as f32)) }
    #[inline(always)] fn add(self, other: Self) -> Self { self.zip(other, |a, b| a + b) }
    #[inline(always)] fn sub(self, other: Self) -> Self { self.zip(other, |a, b| a - b) }
    #[inline(always)] fn mul(self, other: Self) -> Self { self.zip(other, |a, b| a * b) }
    #[inline(always)] fn div(self, other: Self) -> Self { self.zip(other, |a, b| a / b) }
    #[inline(always)] fn min(self, other: Self) -> Self { self.zip(other, |a, b| if a < b { a } else { b }) }
    #[inline(always)] fn max(self, other: Self) -> Self { self.zip(other, |a, b| if a > b { a } else { b }) }
    #[inline(always)] fn sqrt(self) -> Self { self.zip(self, |a, _| a.sqrt()) }
    #[inline(always)] fn and(self, other: Self) -> Self { self.zip_bits(other, |a, b| a & b) }
    #[inline(always)] fn xor(self, other: Self) -> Self { self.zip_bits(other, |a, b| a ^ b) }
    #[inline(always)] fn add_bits(self, other: Self) -> Self { self.zip_bits(other, u32::wrapping_add) }
    #[inline(always)] fn raise_bits(self) -> Self { self.zip_bits(self, |a, _| a << 23) }
    #[inline(always)] fn bits_as_number(self) -> Self { self.zip(self, |a, _| a.to_bits() as i32 as f32) }
    #[inline(always)] fn select_less(self, other: Self, yes: Self, no: Self) -> Self { Self(from_fn(|j| if self.0[j] < other.0[j] { yes.0[j] } else { no.0[j] })) }
    #[inline(always)] fn any_less(self, other: Self) -> bool { (0..BATCH).fold(false, |any, j| any | (self.0[j] < other.0[j])) }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        if cfg!(target_arch = "aarch64") {
            Self(from_fn(|j| f32::mul_add(self.0[j], factor.0[j], addend.0[j])))
        } else {
            self.mul(factor).add(addend)
        }
    }
}

/// The type that a batch's formulas are written in.
#[derive(Clone, Copy)]
pub(crate) struct S<R: Register>(R::Singles);

macro_rules! methods {
    ($($unary:ident),*; $($binary:ident),*) => {
        $(#[inline(always)]
        pub fn $unary(self) -> Self {
            Self(self.0.$unary())
        })*
        $(#[inline(always)]
        pub fn $binary(self, other: impl Into<Self>) -> Self {
            Self(self.0.$binary(other.into().0))
        })*
    };
}

impl<R: Register> S<R> {
    pub const SUMS: usize = R::Singles::SUMS;

    methods!(sqrt, raise_bits, bits_as_number; min, max, and, add_bits);

    #[inline(always)]
    pub fn splat(value: f32) -> Self {
        Self(R::Singles::splat(value))
    }

    #[inline(always)]
    pub fn load(from: &[f32; BATCH]) -> Self {
        Self(R::Singles::load(from))
    }

    #[inline(always)]
    pub fn store(self, to: &mut [f32; BATCH]) {
        self.0.store(to);
    }

    #[inline(always)]
    pub fn from_words(words: &[f64; BATCH]) -> Self {
        Self(R::Singles::from_words(words))
    }

    #[inline(always)]
    pub fn pack(self) -> Pack {
        let mut pack = Pack([0.0; BATCH]);
        self.store(&mut pack.0);
        pack
    }

    #[inline(always)]
    pub fn mul_add(self, factor: impl Into<Self>, addend: impl Into<Self>) -> Self {
        Self(self.0.mul_add(factor.into().0, addend.into().0))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.and(f32::from_bits(u32::MAX >> 1))
    }

    /// Negated where `sign` is negative.
    #[inline(always)]
    pub fn times_sign(self, sign: Self) -> Self {
        Self(self.0.xor(sign.and(-0.0).0))
    }

    #[inline(always)]
    pub fn clamp(self, low: impl Into<Self>, high: impl Into<Self>) -> Self {
        self.max(low).min(high)
    }

    #[inline(always)]
    pub fn lt(self, other: impl Into<Self>) -> Less<R> {
        Less(self, other.into())
    }

    #[inline(always)]
    pub fn gt(self, other: impl Into<Self>) -> Less<R> {
        Less(other.into(), self)
    }
}

/// A comparison. The compiler makes it once, however often it is used.
#[derive(Clone, Copy)]
pub(crate) struct Less<R: Register>(S<R>, S<R>);

impl<R: Register> Less<R> {
    #[inline(always)]
    pub fn select(self, yes: impl Into<S<R>>, no: impl Into<S<R>>) -> S<R> {
        let Self(S(small), S(large)) = self;
        S(small.select_less(large, yes.into().0, no.into().0))
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        let Self(S(small), S(large)) = self;
        small.any_less(large)
    }
}

impl<R: Register> From<f32> for S<R> {
    #[inline(always)]
    fn from(value: f32) -> Self {
        Self::splat(value)
    }
}

impl<R: Register> From<&Pack> for S<R> {
    #[inline(always)]
    fn from(pack: &Pack) -> Self {
        Self::load(&pack.0)
    }
}

impl<R: Register> Neg for S<R> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

macro_rules! operator {
    ($trait:ident, $name:ident) => {
        impl<R: Register, Other: Into<S<R>>> $trait<Other> for S<R> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: Other) -> Self {
                Self(self.0.$name(other.into().0))
            }
        }

        impl<R: Register> $trait<S<R>> for f32 {
            type Output = S<R>;

            #[inline(always)]
            fn $name(self, other: S<R>) -> S<R> {
                $trait::$name(S::splat(self), other)
            }
        }
    };
}

operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);
