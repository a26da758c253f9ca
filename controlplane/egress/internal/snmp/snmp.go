// Package snmp reads the speed, state and counters of a router's interfaces (IF-MIB, RFC 2863).
package snmp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/gosnmp/gosnmp"
)

// Config is how to ask: version 2c with a community, or version 3 with a user.
type Config struct {
	// Address is port 161 of the router where it is not set.
	Address   netip.AddrPort `yaml:"address"`
	Community string         `yaml:"community"`
	User      string         `yaml:"user"`
	// Auth is sha, sha256 or sha512. Privacy is AES-128.
	Auth            string `yaml:"auth"`
	AuthPassword    string `yaml:"auth-password"`
	PrivacyPassword string `yaml:"privacy-password"`
}

var authProtocols = map[string]gosnmp.SnmpV3AuthProtocol{"": gosnmp.SHA, "sha": gosnmp.SHA, "sha256": gosnmp.SHA256, "sha512": gosnmp.SHA512}

// Check returns the first fault.
func (c Config) Check() error {
	switch _, known := authProtocols[c.Auth]; {
	case (c.Community == "") == (c.User == ""):
		return errors.New("give a community for version 2c, or a user for version 3")
	case c.User != "" && c.AuthPassword == "":
		return errors.New("a user needs an auth-password")
	case !known:
		return fmt.Errorf("auth is %q; use sha, sha256 or sha512", c.Auth)
	}
	return nil
}

// Interface is one row of the router's tables.
type Interface struct {
	// Speed is bits a second, or 0 where the router does not know it.
	Speed    float64
	Up       bool
	OutBytes uint64
}

const (
	ifOperStatus  = ".1.3.6.1.2.1.2.2.1.8."
	ifHighSpeed   = ".1.3.6.1.2.1.31.1.1.1.15."
	ifHCOutOctets = ".1.3.6.1.2.1.31.1.1.1.10."
	columns       = 3
	// perRequest keeps an answer within one Ethernet frame.
	perRequest = 12
)

func (c Config) client(ctx context.Context, timeout time.Duration) *gosnmp.GoSNMP {
	client := &gosnmp.GoSNMP{
		Context: ctx, Target: c.Address.Addr().String(), Port: cmp.Or(c.Address.Port(), 161),
		Version: gosnmp.Version2c, Community: c.Community, Timeout: timeout, Retries: 1,
	}
	if c.User == "" {
		return client
	}
	user := &gosnmp.UsmSecurityParameters{UserName: c.User, AuthenticationProtocol: authProtocols[c.Auth], AuthenticationPassphrase: c.AuthPassword}
	client.Version, client.SecurityModel, client.MsgFlags, client.SecurityParameters = gosnmp.Version3, gosnmp.UserSecurityModel, gosnmp.AuthNoPriv, user
	if c.PrivacyPassword != "" {
		client.MsgFlags, user.PrivacyProtocol, user.PrivacyPassphrase = gosnmp.AuthPriv, gosnmp.AES, c.PrivacyPassword
	}
	return client
}

// Poll asks for interfaces by ifIndex. Those that the router does not have are left out.
func Poll(ctx context.Context, c Config, timeout time.Duration, indexes []uint32) (map[uint32]Interface, error) {
	client := c.client(ctx, timeout)
	if err := client.Connect(); err != nil {
		return nil, err
	}
	defer client.Close()
	found := map[uint32]Interface{}
	for some := range slices.Chunk(indexes, perRequest) {
		var oids []string
		for _, index := range some {
			row := strconv.FormatUint(uint64(index), 10)
			oids = append(oids, ifOperStatus+row, ifHighSpeed+row, ifHCOutOctets+row)
		}
		answer, err := client.Get(oids)
		if err != nil {
			return nil, err
		}
		if answer.Error != gosnmp.NoError || len(answer.Variables) != len(oids) {
			return nil, fmt.Errorf("the answer has %d of %d values, and the status %s", len(answer.Variables), len(oids), answer.Error)
		}
		for i, index := range some {
			row := answer.Variables[columns*i:]
			value := func(column int) uint64 { return gosnmp.ToBigInt(row[column].Value).Uint64() }
			if row[0].Type == gosnmp.Integer {
				found[index] = Interface{Up: value(0) == 1, Speed: 1e6 * float64(value(1)), OutBytes: value(2)}
			}
		}
	}
	return found, nil
}
