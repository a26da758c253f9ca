package main

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/headgate/headgate/internal/tlsfile"
)

// The help of flags that several commands have.
const (
	linksUsage      = "a CSV `file` of a,b,links,gbps: parallel full-duplex links, and the speed of each"
	demandsUsage    = "a CSV `file` of from,to,gbps"
	inventoryUsage  = "a CSV `file` of name,address,role,tier"
	checkUsage      = "check the file, and stop"
	insecureUsage   = "listen beyond loopback without mutual TLS"
	withoutRPAUsage = "skip a scenario's steps that apply or remove an RPA, to see what they prevent"
	keepUsage       = "never drop a next hop in order to lower the error"
	groupSizeUsage  = "the greatest sum of one group's weights"
	deviceIDUsage   = "the P4Runtime device `id`"
)

func registerClientTLS(flags *pflag.FlagSet, files *tlsfile.Files) {
	flags.StringVar(&files.CA, "tls-ca", "", "use TLS, and trust the authorities in this PEM `file`")
	flags.StringVar(&files.Cert, "tls-cert", "", "the client's certificate `file`, for mutual TLS")
	flags.StringVar(&files.Key, "tls-key", "", "that certificate's key `file`")
	flags.StringVar(&files.ServerName, "tls-server-name", "", "the `name` in the server's certificate, where it is not the host of its address")
}

func registerServerTLS(flags *pflag.FlagSet, files *tlsfile.Files) {
	flags.StringVar(&files.CA, "tls-ca", "", "use mutual TLS, and trust the authorities in this PEM `file`")
	flags.StringVar(&files.Cert, "tls-cert", "", "its own certificate `file`")
	flags.StringVar(&files.Key, "tls-key", "", "that certificate's key `file`")
}

func ifGiven[T any](flags *pflag.FlagSet, name string, value *T) *T {
	if !flags.Changed(name) {
		return nil
	}
	return value
}

// hostPort is a flag that takes a network address.
type hostPort string

// addressVar is [pflag.FlagSet.StringVar] for a [hostPort].
func addressVar(flags *pflag.FlagSet, into *string, name, value, usage string) {
	*into = value
	flags.Var((*hostPort)(into), name, usage)
}

func (*hostPort) Type() string     { return "host:port" }
func (a *hostPort) String() string { return string(*a) }

func (a *hostPort) Set(text string) error {
	_, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return errors.New("not a host and port such as 127.0.0.1:9559")
	}
	*a = hostPort(text)
	return nil
}

// hostPortOrOff is a [hostPort] that "off" empties.
type hostPortOrOff string

func (*hostPortOrOff) Type() string     { return "host:port" }
func (a *hostPortOrOff) String() string { return string(*a) }

func (a *hostPortOrOff) Set(text string) error {
	if text == "off" {
		*a = ""
		return nil
	}
	return (*hostPort)(a).Set(text)
}

// hostPorts is a flag that may be repeated, or hold a list. The first value replaces the default.
type hostPorts struct {
	list  []string
	given bool
}

func (*hostPorts) Type() string     { return "host:port,..." }
func (l *hostPorts) String() string { return strings.Join(l.list, ",") }

func (l *hostPorts) Set(text string) error {
	if !l.given {
		l.list, l.given = nil, true
	}
	for item := range strings.SplitSeq(text, ",") {
		if err := new(hostPort).Set(item); err != nil {
			return err
		}
		l.list = append(l.list, item)
	}
	return nil
}

// fraction is a flag that takes 0.05 or 5%.
type fraction float64

func (*fraction) Type() string { return "fraction" }

func (f *fraction) String() string {
	if *f == 0 {
		return "0" // which the help does not show as a default
	}
	return fmt.Sprintf("%g%%", 100*float64(*f))
}

func (f *fraction) Set(text string) error {
	number, percent := strings.CutSuffix(text, "%")
	n, err := strconv.ParseFloat(number, 64)
	switch {
	case err != nil || !(n >= 0):
		return errors.New("write it as 5% or as 0.05")
	case percent:
		n /= 100
	case n > 1:
		return fmt.Errorf("that would be %g%%; for %s%% add the sign", 100*n, number)
	}
	*f = fraction(n)
	return nil
}
