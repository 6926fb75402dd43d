//! The errors of a study's designs, with mean 0 and variance 1 where they have them.

use crate::Vector;
use crate::numeric::random::Stream;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shock {
    Normal,
    /// Divided by the standard deviation of the sample drawn, and not centred.
    Cauchy,
    /// With more than 2 degrees of freedom.
    Student(usize),
    ChiSquared(usize),
    /// Drukker's 0.4 times a chi-squared(1) plus 0.6 times a chi-squared(25).
    Mixture,
}

fn chi_squared(normals: &mut impl FnMut(bool) -> Vector, df: usize) -> Vector {
    let mut squares = || normals(true).map(|z| z * z);
    (1..df).fold(squares(), |sum, _| sum + squares())
}

impl Shock {
    pub fn draw(self, stream: &mut Stream, rows: usize) -> Vector {
        self.made_of(|_| Vector::from_vec(stream.normal_vec(rows)))
    }

    /// Builds the errors from vectors of standard normals, whose rows may depend on each other.
    /// `normals` is told whether they will be squared, which squares their correlation too.
    pub fn made_of(self, mut normals: impl FnMut(bool) -> Vector) -> Vector {
        let normals = &mut normals;
        match self {
            Self::Normal => normals(false),
            Self::Cauchy => {
                let ratios = normals(false).component_div(&normals(false));
                let rows = ratios.len() as f64;
                let variance = ratios.variance() * rows / (rows - 1.0);
                ratios / variance.sqrt()
            }
            Self::Student(df) => normals(false).zip_map(&chi_squared(normals, df), |z, sum| {
                z * ((df - 2) as f64 / sum).sqrt()
            }),
            Self::ChiSquared(df) => {
                chi_squared(normals, df).add_scalar(-(df as f64)) / (2.0 * df as f64).sqrt()
            }
            Self::Mixture => {
                let sum = chi_squared(normals, 1) * 0.4 + chi_squared(normals, 25) * 0.6;
                sum.add_scalar(-15.4) / (0.16 * 2.0 + 0.36 * 50.0f64).sqrt()
            }
        }
    }
}
