//! Censoring limits, and outcomes as the limits leave them.

use crate::numeric::panel::Panel;
use crate::numeric::vector::{Register, V, kernel};

#[derive(Clone, Debug)]
pub enum Limit {
    /// Infinite where there is no limit.
    Constant(f64),
    PerRow(Panel),
}

impl Limit {
    pub fn exists(&self) -> bool {
        !matches!(self, Self::Constant(value) if value.is_infinite())
    }

    pub fn at(&self, row: usize) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::PerRow(values) => values.values()[row],
        }
    }

    #[inline(always)]
    pub(crate) fn load<R: Register>(&self, row: usize) -> V<R> {
        match self {
            Self::Constant(value) => V::splat(*value),
            Self::PerRow(values) => V::load(values.values(), row),
        }
    }

    pub fn write(&self, chunk: usize, out: &mut [f64]) {
        match self {
            Self::Constant(value) => out.fill(*value),
            Self::PerRow(values) => out.copy_from_slice(values.part(chunk)),
        }
    }

    pub fn on_rows(&self, rows: &[usize]) -> Self {
        match self {
            Self::PerRow(values) => Self::PerRow(values.on_rows(rows)),
            constant => constant.clone(),
        }
    }

    pub fn to_panel(&self, rows: usize) -> Panel {
        match self {
            Self::Constant(value) => Panel::constant(rows, *value),
            Self::PerRow(values) => values.clone(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Limits {
    pub left: Limit,
    pub right: Limit,
}

impl Limits {
    pub fn constant(left: f64, right: f64) -> Self {
        Self {
            left: Limit::Constant(left),
            right: Limit::Constant(right),
        }
    }

    /// The only limit, with the sign that turns it into a left one.
    pub fn single(&self) -> Option<(&Limit, f64)> {
        match (self.left.exists(), self.right.exists()) {
            (true, false) => Some((&self.left, 1.0)),
            (false, true) => Some((&self.right, -1.0)),
            _ => None,
        }
    }
}

/// What is known of each latent outcome: it equals `y` where `side` is 0, lies above where it is 1,
/// and below where it is -1. A binary outcome is one that is never seen, with `y` zero.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub y: Panel,
    pub side: Panel,
}

kernel! {
    fn censor<R>(limits: &Limits, y: &mut [f64], sides: &mut [f64]) {
        for at in V::<R>::steps(y.len()) {
            let (value, left, right) = (V::<R>::load(y, at), limits.left.load(at), limits.right.load(at));
            value.clamp(left, right).store(y, at);
            value.gt(left).select(value.lt(right).select(0.0, 1.0), -1.0).store(sides, at);
        }
    }
}

impl Outcome {
    pub fn zeros(rows: usize) -> Self {
        Self {
            y: Panel::zeros(rows, 1),
            side: Panel::zeros(rows, 1),
        }
    }

    /// Values at or past a limit are censored there.
    pub fn of(mut y: Panel, limits: &Limits) -> Self {
        let (rows, mut side) = (y.rows(), Panel::zeros(y.rows(), 1));
        censor(limits, y.values_mut(), side.values_mut());
        y.values_mut()[rows..].fill(0.0);
        side.values_mut()[rows..].fill(0.0);
        Self { y, side }
    }

    pub fn censor(values: &[f64], limits: &Limits) -> Self {
        Self::of(Panel::from_values(values), limits)
    }

    /// Positive values are successes.
    pub fn binary(values: &[f64]) -> Self {
        Self::censor(values, &Limits::constant(0.0, 0.0))
    }

    /// The column that a user would hold: the censored values, or 1 for a success.
    pub fn recorded(self, binary: bool) -> Panel {
        if binary {
            self.weights_on(1.0, &Panel::constant(self.y.rows(), 1.0))
        } else {
            self.y
        }
    }

    /// Whether rows are censored on both sides, at limits that vary: those alone can give a scale.
    pub fn has_varying_cuts(&self) -> bool {
        let [below, above] = [-1.0, 1.0].map(|which| {
            let rows = self.y.unpadded().iter().zip(self.side.unpadded());
            let mut cuts = rows.filter(|&(_, &side)| side == which).map(|(&y, _)| y);
            cuts.next().map(|first| cuts.any(|cut| cut != first))
        });
        below
            .zip(above)
            .is_some_and(|(below, above)| below || above)
    }

    /// The weight of the rows censored below, seen, and censored above.
    pub fn counts(&self, weights: &Panel) -> [f64; 3] {
        let mut counts = [0.0; 3];
        for (&side, &weight) in self.side.values().iter().zip(weights.values()) {
            for (count, which) in counts.iter_mut().zip([-1.0, 0.0, 1.0]) {
                *count += if side == which { weight } else { 0.0 };
            }
        }
        counts
    }

    /// The weights of the rows on one side, and zero for the rest.
    pub fn weights_on(&self, which: f64, weights: &Panel) -> Panel {
        let mut chosen = weights.clone();
        for (weight, &side) in chosen.values_mut().iter_mut().zip(self.side.values()) {
            *weight = if side == which { *weight } else { 0.0 };
        }
        chosen
    }
}
