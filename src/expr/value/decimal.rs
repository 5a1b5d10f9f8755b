//! Integers and decimals of arbitrary precision.
//!
//! Nearly every number in real data has at most 18 digits, and fits in a machine word. An operation tries that first,
//! and falls back to a big decimal only on overflow. The representation never affects a result.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, ToPrimitive};

use crate::term::inline::number::{nearest_f32, nearest_f64};

/// The largest scale of a decimal held in an `i64`, and the usual number of decimal places in a quotient.
pub(crate) const PLACES: u8 = 18;
/// The fewest significant digits of a decimal quotient. A tiny quotient gets more decimal places to keep them.
const QUOTIENT_DIGITS: u8 = 9;
/// The most digits of an integer or decimal result; more is an overflow error. Unbounded, a few squarings would fill
/// memory.
const MAX_DIGITS: u64 = 10_000;

#[derive(Clone, Debug)]
pub(crate) enum ExactDecimal {
    /// The value `units / 10^scale`.
    Small { units: i64, scale: u8 },
    /// A normalised big decimal: its scale is never negative, and it has no trailing zero after the point.
    Big(Arc<BigDecimal>),
}

fn power(scale: u8) -> i64 {
    10_i64.pow(scale.into())
}

/// The quotient of two decimals of one scale, at most [`PLACES`], in units of 10^-18. `None` if the divisor is zero, if
/// an `i128` overflows, or if the quotient is so small that it needs more places.
#[inline]
pub(crate) fn quotient_in_attos(dividend: i128, divisor: i128) -> Option<i128> {
    let attos = dividend.checked_mul(power(PLACES).into())?.checked_div(divisor)?;
    (dividend == 0 || attos.unsigned_abs() >= power(QUOTIENT_DIGITS) as u128).then_some(attos)
}

impl ExactDecimal {
    /// Reads the lexical form of an `xsd:decimal`.
    pub(crate) fn parse(lexical: &str) -> Option<Self> {
        let unsigned = lexical.strip_prefix(['+', '-']).unwrap_or(lexical);
        let (whole, fraction) = unsigned.split_at(unsigned.bytes().take_while(u8::is_ascii_digit).count());
        let fraction = if fraction.is_empty() { fraction } else { fraction.strip_prefix('.')? };
        if whole.len() + fraction.len() == 0 || !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let fraction = fraction.trim_end_matches('0');
        let sign: i64 = if lexical.starts_with('-') { -1 } else { 1 };
        let units = (whole.bytes().chain(fraction.bytes())).try_fold(0_i64, |units, digit| {
            units.checked_mul(10)?.checked_add(sign * i64::from(digit - b'0'))
        });
        Some(match units {
            Some(units) if fraction.len() <= PLACES.into() => {
                Self::Small { units, scale: fraction.len() as u8 }
            }
            _ => {
                let units: BigInt = [whole, fraction].concat().parse().ok()?;
                Self::Big(Arc::new(BigDecimal::new(units * sign, fraction.len() as i64)))
            }
        })
    }

    /// The decimal `units / 10^18`. Quotients and seconds are computed in this fixed-point form.
    pub(crate) fn of_attos(units: i128) -> Self {
        Self::of_units(units, PLACES)
    }

    /// The decimal `units / 10^scale`, without trailing zeros.
    pub(crate) fn of_units(mut units: i128, mut scale: u8) -> Self {
        for step in [16, 16, 8, 4, 2, 1] {
            if scale >= step && units % i128::from(power(step)) == 0 {
                units /= i128::from(power(step));
                scale -= step;
            }
        }
        match i64::try_from(units) {
            Ok(units) if scale <= PLACES => Self::Small { units, scale },
            _ => Self::Big(Arc::new(BigDecimal::new(units.into(), scale.into()))),
        }
    }

    /// The digits and the scale, as [`Self::of_units`] takes them, if they fit.
    #[inline]
    pub(crate) fn to_units(&self) -> Option<(i128, u8)> {
        match self {
            Self::Small { units, scale } => Some(((*units).into(), *scale)),
            Self::Big(big) => {
                let (units, scale) = big.as_bigint_and_scale();
                units.to_i128().zip(u8::try_from(scale).ok())
            }
        }
    }

    fn of_big(big: &BigDecimal) -> Self {
        let mut big = big.normalized();
        if big.fractional_digit_count() < 0 {
            big = big.with_scale(0);
        }
        let (units, scale) = big.as_bigint_and_scale();
        match units.to_i64() {
            Some(units) if scale <= PLACES.into() => Self::Small { units, scale: scale as u8 },
            _ => Self::Big(Arc::new(big)),
        }
    }

    fn bounded(big: &BigDecimal) -> Option<Self> {
        (big.digits().max(big.fractional_digit_count().unsigned_abs()) <= MAX_DIGITS)
            .then(|| Self::of_big(big))
    }

    pub(crate) fn big(&self) -> Cow<'_, BigDecimal> {
        match self {
            Self::Small { units, scale } => Cow::Owned(BigDecimal::new((*units).into(), (*scale).into())),
            Self::Big(big) => Cow::Borrowed(big),
        }
    }

    /// Rescales two decimals to their common scale, and returns their unscaled integers and that scale. `None` unless
    /// both are held in an `i64`.
    #[inline]
    fn aligned(&self, other: &Self) -> Option<(i128, i128, u8)> {
        let (&Self::Small { units: a, scale: s }, &Self::Small { units: b, scale: t }) = (self, other) else {
            return None;
        };
        if s == t {
            return Some((a.into(), b.into(), s));
        }
        let scale = s.max(t);
        Some((
            i128::from(a) * i128::from(power(scale - s)),
            i128::from(b) * i128::from(power(scale - t)),
            scale,
        ))
    }

    #[inline]
    pub(crate) fn compare(&self, other: &Self) -> Ordering {
        match self.aligned(other) {
            Some((a, b, _)) => a.cmp(&b),
            None => self.big().cmp(&other.big()),
        }
    }

    /// The sign, as the number's order relative to zero.
    pub(crate) fn sign(&self) -> Ordering {
        match self {
            Self::Small { units, .. } => units.cmp(&0),
            Self::Big(big) => big.sign().cmp(&bigdecimal::num_bigint::Sign::NoSign),
        }
    }

    #[inline]
    pub(crate) fn add(&self, other: &Self) -> Option<Self> {
        if let Some((a, b, scale)) = self.aligned(other)
            && let Ok(units) = i64::try_from(a + b)
        {
            return Some(Self::Small { units, scale });
        }
        Self::bounded(&(&*self.big() + &*other.big()))
    }

    #[inline]
    pub(crate) fn negate(&self) -> Self {
        match *self {
            Self::Small { units, scale } if units != i64::MIN => Self::Small { units: -units, scale },
            _ => Self::of_big(&-&*self.big()),
        }
    }

    #[inline]
    pub(crate) fn multiply(&self, other: &Self) -> Option<Self> {
        if let (&Self::Small { units: a, scale: s }, &Self::Small { units: b, scale: t }) = (self, other)
            && let Some(units) = a.checked_mul(b)
            && s + t <= PLACES
        {
            return Some(Self::Small { units, scale: s + t });
        }
        Self::bounded(&(&*self.big() * &*other.big()))
    }

    /// Divides, and truncates the quotient after 18 decimal places, or later if the dividend has more or the quotient
    /// is tiny. `None` on division by zero or overflow.
    pub(crate) fn divide(&self, other: &Self) -> Option<Self> {
        if other.sign().is_eq() {
            return None;
        }
        if let Some((a, b, _)) = self.aligned(other)
            && let Some(attos) = quotient_in_attos(a, b)
        {
            return Some(Self::of_attos(attos));
        }
        let (a, b) = (self.big().normalized(), other.big().normalized());
        let magnitude = |big: &BigDecimal| big.digits() as i64 - big.fractional_digit_count();
        let significant = i64::from(QUOTIENT_DIGITS) + magnitude(&b) - magnitude(&a);
        let places = significant.max(a.fractional_digit_count()).max(PLACES.into());
        let scale = b.fractional_digit_count().max(0);
        let units = |big: &BigDecimal, scale| big.with_scale(scale).into_bigint_and_scale().0;
        Self::bounded(&BigDecimal::new(units(&a, places + scale) / units(&b, scale), places))
    }

    pub(crate) fn floor(&self) -> Self {
        match self {
            Self::Small { units, scale } => units.div_euclid(power(*scale)).into(),
            Self::Big(big) => Self::of_big(&big.with_scale_round(0, RoundingMode::Floor)),
        }
    }

    pub(crate) fn ceil(&self) -> Self {
        self.negate().floor().negate()
    }

    pub(crate) fn truncate(&self) -> Self {
        if self.sign().is_lt() { self.ceil() } else { self.floor() }
    }

    /// Converts an integer to an `i128`, saturating at the ends of that range.
    pub(crate) fn saturate(&self) -> i128 {
        match self {
            Self::Small { units, .. } => (*units).into(),
            Self::Big(big) => {
                big.to_i128().unwrap_or(if self.sign().is_lt() { i128::MIN } else { i128::MAX })
            }
        }
    }

    #[inline]
    pub(crate) fn to_f64(&self) -> f64 {
        match self {
            Self::Small { units, scale: 0 } => *units as f64,
            Self::Small { units, scale } => nearest_f64((*units).into(), -i32::from(*scale)),
            Self::Big(big) => nearest(big),
        }
    }

    pub(crate) fn to_f32(&self) -> f32 {
        match self {
            Self::Small { units, scale } => nearest_f32((*units).into(), -i32::from(*scale)),
            Self::Big(big) => nearest(big),
        }
    }
}

/// Converts to the nearest float through text, since the standard parser rounds correctly.
fn nearest<F: FromStr>(big: &BigDecimal) -> F {
    big.to_scientific_notation().parse().ok().expect("a decimal is valid as a float")
}

impl From<i64> for ExactDecimal {
    #[inline]
    fn from(units: i64) -> Self {
        Self::Small { units, scale: 0 }
    }
}

/// Writes the shortest plain form, in which a whole number has no decimal point.
impl fmt::Display for ExactDecimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut units, mut scale) = match self {
            Self::Small { units, scale } => (*units, *scale),
            Self::Big(big) => return big.write_plain_string(f),
        };
        while scale > 0 && units % 10 == 0 {
            (units, scale) = (units / 10, scale - 1);
        }
        if scale == 0 {
            return f.write_str(itoa::Buffer::new().format(units));
        }
        let sign = if units < 0 { "-" } else { "" };
        let (whole, fraction) = ((units / power(scale)).abs(), (units % power(scale)).abs());
        write!(f, "{sign}{whole}.{fraction:0width$}", width = scale.into())
    }
}
