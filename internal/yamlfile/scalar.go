package yamlfile

import (
	"encoding"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	word = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9-]*$`)
	// wholeWithPoint leaves out 2.000, which could be thousands.
	wholeWithPoint = regexp.MustCompile(`^(-?\d+)\.(0{1,2}|0{4,})$`)
)

func setScalar(text string, into reflect.Value) (err error) {
	explain := func(err error, example string) error {
		if err != nil || text == "" {
			return fmt.Errorf("%q is not %s", text, example)
		}
		return nil
	}
	switch v := into.Addr().Interface().(type) {
	case *time.Duration:
		*v, err = time.ParseDuration(text)
		return explain(err, "a duration with a unit, such as 500ms, 90s or 2m")
	case *netip.Addr:
		return explain(v.UnmarshalText([]byte(text)), "an IP address such as 10.0.1.2 or 2001:db8::2")
	case *netip.Prefix:
		return explain(v.UnmarshalText([]byte(text)), "an address with a length, such as 10.0.1.0/24")
	case *netip.AddrPort:
		return explain(v.UnmarshalText([]byte(text)), "an address with a port, such as 127.0.0.1:179 or [::1]:179")
	case encoding.TextUnmarshaler:
		// A word from a list, such as ACCEPT, is taken in any case.
		if err = v.UnmarshalText([]byte(text)); err != nil && word.MatchString(text) && v.UnmarshalText([]byte(strings.ToLower(text))) == nil {
			return nil
		}
		return err
	}
	switch {
	case into.Kind() == reflect.String:
		into.SetString(text)
		return nil
	case into.Kind() == reflect.Bool:
		return setBool(text, into)
	case into.CanFloat():
		number, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(number) || math.IsInf(number, 0) {
			return fmt.Errorf("%q is not a number such as 0.05", text)
		}
		into.SetFloat(number)
		return nil
	case into.CanInt(), into.CanUint():
		return setInteger(text, into)
	}
	return fmt.Errorf("a %s cannot be read from a file", into.Type())
}

func setBool(text string, into reflect.Value) error {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		into.SetBool(true)
	case "false", "no", "off":
		into.SetBool(false)
	default:
		return fmt.Errorf("%q is not true or false", text)
	}
	return nil
}

// ParseUint32 reads a number as a field of that type would, for a type that also takes words.
func ParseUint32(text string) (n uint32, err error) {
	err = setInteger(text, reflect.ValueOf(&n).Elem())
	return n, err
}

func setInteger(text string, into reflect.Value) error {
	// A leading zero does not mean octal (YAML 1.2 section 10.3.2).
	digits, base := strings.ReplaceAll(strings.TrimPrefix(text, "+"), "_", ""), 10
	if hex, ok := strings.CutPrefix(digits, "0x"); ok {
		digits, base = hex, 16
	} else if strings.Contains(digits, ".") {
		digits = wholeWithPoint.ReplaceAllString(digits, "$1")
	}
	bits := into.Type().Bits()
	if into.CanInt() {
		number, err := strconv.ParseInt(digits, base, bits)
		if err != nil {
			return fmt.Errorf("%q is not a whole number that fits in %d bits", text, bits)
		}
		into.SetInt(number)
		return nil
	}
	number, err := strconv.ParseUint(digits, base, bits)
	if err != nil {
		return fmt.Errorf("%q is not a whole number from 0 to %d", text, uint64(math.MaxUint64)>>(64-bits))
	}
	into.SetUint(number)
	return nil
}
