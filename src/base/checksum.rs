//! The checksums of the log, of sound files and of the serial line. Stored files depend on them.

use crc::{CRC_8_SMBUS, CRC_32_ISO_HDLC, Crc, Table};

static CRC_8: Crc<u8> = Crc::<u8>::new(&CRC_8_SMBUS);
static CRC_32: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);

/// With polynomial 0x07 and initial value 0, which avr-libc provides.
pub fn crc8(bytes: &[u8]) -> u8 {
    CRC_8.checksum(bytes)
}

/// As zlib's `crc32(earlier, bytes)`: it goes on from the checksum of what came before, or from 0.
pub fn crc32(earlier: u32, bytes: &[u8]) -> u32 {
    let mut digest = CRC_32.digest_with_initial((!earlier).reverse_bits());
    digest.update(bytes);
    digest.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_published_check_values() {
        assert_eq!(crc8(b"123456789"), 0xF4);
        assert_eq!(crc32(0, b"123456789"), 0xCBF4_3926);
        assert_eq!(crc32(crc32(0, b"1234"), b"56789"), 0xCBF4_3926);
    }
}
