package engine

import (
	"hash/crc32"
	"slices"
)

type calculation func(*packet) uint64

var algorithms = map[string]func([]byte) uint64{
	"crc32":  func(b []byte) uint64 { return uint64(crc32.ChecksumIEEE(b)) },
	"csum16": internetChecksum,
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
	var inputs []field
	for _, o := range spec.Input {
		if o.Type != "field" {
			c.refuse("hash over a %q", o.Type)
			continue
		}
		inputs = append(inputs, c.anyField(decode[[2]string](c, o.Value)))
	}
	return func(p *packet) uint64 {
		w := BitWriter{buf: p.scratch[:0]}
		for i := range inputs {
			inputs[i].write(&w, p)
		}
		p.scratch = w.Finish()
		return algorithm(p.scratch)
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
