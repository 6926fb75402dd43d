//! Between the errors of a law and their ranks: draws, quantiles and tails of whole columns.

use super::law::Law;
use crate::numeric::elementary::{exp, ln_1p};
use crate::numeric::jet::Jet;
use crate::numeric::normal;
use crate::numeric::panel::Panel;
use crate::numeric::vector::{Register, V, kernel};

impl Law {
    /// The error that has the same rank in this law as `z` has in the standard normal.
    #[inline(always)]
    pub(crate) fn match_normal<R: Register>(&self, z: V<R>) -> V<R> {
        R::outlined(
            #[inline(always)]
            || match self {
                Self::Normal => z,
                Self::Logistic => {
                    let log_thin = normal::log_tail(z.abs()).0;
                    let size = ln_1p(-exp(log_thin)) - log_thin;
                    z.lt(0.0).select(-size, size)
                }
                Self::Student(student) => student.match_normal(z),
                &Self::SinhArcsinh { skew, tail } => {
                    let arc = (Jet::<R, 0>::constant(z).asinh() + skew) / tail;
                    arc.sinh_cosh().0.value
                }
            },
        )
    }

    /// The error that has these log shares of the mass between two cuts above it and below it.
    #[inline(always)]
    pub(crate) fn between_ranks<R: Register>(
        &self,
        low: V<R>,
        high: V<R>,
        above: V<R>,
        below: V<R>,
    ) -> V<R> {
        R::outlined(
            #[inline(always)]
            || {
                let mut tails = [V::splat(1.0), V::splat(-1.0)];
                for tail in &mut tails {
                    // The tail on either side is a mixture of those at the cuts.
                    let (side, mut parts) = (*tail, [above, below]);
                    for (part, cut) in parts.iter_mut().zip([low, high]) {
                        let mut log = (cut * side).gt(0.0).select(-1e300, 0.0);
                        let is_finite = cut.abs().lt(f64::MAX);
                        if is_finite.any() {
                            log = is_finite.select(self.local_tail(cut, side).value, log);
                        }
                        *part = *part + log;
                    }
                    *tail = parts[0].max(parts[1]) + ln_1p(exp(-(parts[0] - parts[1]).abs()));
                }
                let size = normal::beyond_log_tail(tails[0].min(tails[1]), 2);
                self.match_normal(tails[0].lt(tails[1]).select(size, -size))
            },
        )
    }

    /// Turns a padded column of standard normals into errors between cuts, rank for rank.
    pub fn map_normals_between(&self, low: &[f64], high: &[f64], column: &mut [f64]) {
        if high.iter().all(|&cut| cut == f64::INFINITY) {
            map_normals_above(self, low, column);
        } else {
            map_normals_between(self, low, high, column);
        }
    }

    /// Turns a padded column of standard normals into errors of this law, rank for rank.
    pub fn map_normals(&self, column: &mut [f64]) {
        map_normals(self, column);
    }

    /// The errors with these chances of lying below, which are strictly between 0 and 1.
    pub fn quantiles(&self, chances: &[f64]) -> Vec<f64> {
        let normal = |&chance: &f64| -normal::scalar::upper_quantile(chance);
        let mut column = Panel::from_values(&chances.iter().map(normal).collect::<Vec<_>>());
        self.map_normals(column.values_mut());
        column.unpadded().to_vec()
    }

    /// Turns a padded column of finite errors into their log tails on one side, 1 or -1.
    pub fn map_log_tails(&self, side: f64, column: &mut [f64]) {
        map_log_tails(self, side, column);
    }
}

kernel! {
    fn map_normals<R>(law: &Law, column: &mut [f64]) {
        for at in V::<R>::steps(column.len()) {
            law.match_normal(V::<R>::load(column, at)).store(column, at);
        }
    }
}

kernel! {
    fn map_log_tails<R>(law: &Law, side: f64, column: &mut [f64]) {
        for at in V::<R>::steps(column.len()) {
            law.log_tail(Jet::<R, 0>::constant(V::load(column, at)), side).value.store(column, at);
        }
    }
}

kernel! {
    fn map_normals_between<R>(law: &Law, low: &[f64], high: &[f64], column: &mut [f64]) {
        for at in V::<R>::steps(column.len()) {
            let z = V::<R>::load(column, at);
            let (above, below) = (normal::log_tail(z).0, normal::log_tail(-z).0);
            law.between_ranks(V::load(low, at), V::load(high, at), above, below).store(column, at);
        }
    }
}

kernel! {
    /// The same with no upper cut, in short loops, whose iterations overlap.
    fn map_normals_above<R>(law: &Law, low: &[f64], column: &mut [f64]) {
        for at in V::<R>::steps(column.len()) {
            normal::log_tail(V::<R>::load(column, at)).0.store(column, at);
        }
        for at in V::<R>::steps(column.len()) {
            let cut = V::<R>::load(low, at);
            let has_cut = cut.gt(-f64::MAX);
            if has_cut.any() {
                let mass = law.log_tail(Jet::<R, 0>::constant(cut), 1.0).value;
                (V::load(column, at) + has_cut.select(mass, 0.0)).store(column, at);
            }
        }
        for at in V::<R>::steps(column.len()) {
            let above = V::<R>::load(column, at);
            let error = match law {
                Law::Logistic => normal::other_log_tail(above) - above,
                _ => law.match_normal(normal::with_log_tail(above)),
            };
            error.store(column, at);
        }
    }
}
