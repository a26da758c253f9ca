package engine

import (
	"hash/crc32"
	"slices"
)

type calculation func(*packet) uint64

var algorithms = map[string]func([]byte) uint64{
	"crc32":  func(b []byte) uint64 { return uint64(crc32.ChecksumIEEE(b)) },
	"csum16": internetChecksum,
	"crc16":  crc16,
	"xor16": func(b []byte) (sum uint64) {
		for i, c := range b {
			sum ^= uint64(c) << (8 * (^i & 1))
		}
		return sum
	},
	"identity": func(b []byte) uint64 { return ValueOf(b[:min(len(b), 8)]).Lo },
}

// crc16 is CRC-16/ARC.
func crc16(b []byte) (sum uint64) {
	for _, c := range b {
		sum ^= uint64(c)
		for range 8 {
			sum = sum>>1 ^ 0xa001*(sum&1)
		}
	}
	return sum
}

// internetChecksum is that of RFC 1071.
func internetChecksum(b []byte) uint64 {
	var sum uint64
	for i, c := range b {
		sum += uint64(c) << (8 * (^i & 1))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return sum ^ 0xffff
}

func (c *compiler) calculationNamed(name string) calculation {
	i := slices.IndexFunc(c.Calculations, func(s calculationSpec) bool { return s.Name == name })
	if i < 0 {
		c.invalid("no calculation is named %q", name)
		return nil
	}
	return c.calculation(c.Calculations[i])
}

func (c *compiler) calculation(spec calculationSpec) calculation {
	algorithm, ok := algorithms[spec.Algorithm]
	if !ok {
		c.refuse("hash algorithm %q", spec.Algorithm)
	}
	var inputs []func(*BitWriter, *packet)
	payload := false
	for _, o := range spec.Input {
		switch o.Type {
		case "field":
			f := c.anyField(decode[[2]string](c, o.Value))
			inputs = append(inputs, f.write)
		case "hexstr":
			if o.Width < 1 || o.Width > MaxWidth {
				c.refuse("hash over a constant of %d bits", o.Width)
			}
			v := c.number(decode[string](c, o.Value)).and(ones(o.Width))
			inputs = append(inputs, func(w *BitWriter, _ *packet) { w.Write(v, o.Width) })
		case "payload":
			payload = true
		default:
			c.refuse("hash over a %q", o.Type)
		}
	}
	return func(p *packet) uint64 {
		w := &p.scratch
		w.buf = w.buf[:0]
		for _, write := range inputs {
			write(w, p)
		}
		w.Finish()
		if payload {
			w.buf = append(w.buf, p.rest...)
		}
		return algorithm(w.buf)
	}
}

func (c *compiler) checksums() {
	failed := c.out.std.checksumError
	for _, spec := range c.Checksums {
		f, sum, applies := c.field(spec.Target), c.calculationNamed(spec.Calculation), constant(truth(true))
		if spec.Condition != nil {
			applies = c.expression(spec.Condition)
		}
		if spec.Verify {
			c.out.verify = append(c.out.verify, func(p *packet) {
				if p.fields[f.valid].isSet() && applies(p).isSet() && sum(p) != p.fields[f.slot].Lo {
					p.fields[failed] = truth(true)
				}
			})
		}
		if spec.Update {
			c.out.update = append(c.out.update, func(p *packet) {
				if applies(p).isSet() {
					p.fields[f.slot] = Value{Lo: sum(p)}.and(f.mask)
				}
			})
		}
	}
}
