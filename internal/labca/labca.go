// Package labca is a certificate authority in a folder, for labs and trials.
package labca

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/tlsfile"
)

const authorityLife = 10 * 365 * 24 * time.Hour

var plainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)

// Request is a certificate to be made.
type Request struct {
	Identity access.Identity
	// Hosts are the names and addresses that a server is reached by, beside loopback and its own name.
	Hosts []string
}

// ParseRequest reads ROLE:NAME or, for a server, ROLE:NAME=HOST,HOST.
func ParseRequest(text string) (Request, error) {
	id, hosts, hasHosts := strings.Cut(text, "=")
	role, name, _ := strings.Cut(id, ":")
	r := Request{Identity: access.Identity(id)}
	switch {
	case !slices.Contains(access.Roles, access.Role(role)):
		return r, fmt.Errorf("%q is not ROLE:NAME with one of the roles %v", text, access.Roles)
	case !plainName.MatchString(name) || len(id) > 64: // RFC 5280 appendix A.1
		return r, fmt.Errorf("%q: a name has letters, digits, dots, hyphens and underscores, and with its role at most 64 of them", text)
	case hasHosts && !r.serves():
		return r, fmt.Errorf("%q: only a controller, an agent or a switch has hosts", text)
	case hasHosts:
		r.Hosts = strings.Split(hosts, ",")
	}
	for _, host := range r.Hosts {
		if net.ParseIP(host) == nil && !plainName.MatchString(host) {
			return r, fmt.Errorf("%q: %q is not a host name or an address", text, host)
		}
	}
	return r, nil
}

func (r Request) serves() bool { return r.Identity.Is(access.Controller, access.Agent, access.Switch) }

// Authority signs certificates.
type Authority struct {
	dir  string
	pair tls.Certificate
}

// Open reads the authority in a folder, or makes one where there is none.
func Open(dir string) (*Authority, error) {
	a := &Authority{dir: dir}
	files := a.files("ca")
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	if absent(files.Cert) && absent(files.Key) {
		err := a.sign(files, authorityLife, &x509.Certificate{
			Subject: pkix.Name{CommonName: "Headgate lab authority"}, KeyUsage: x509.KeyUsageCertSign,
			IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true,
		})
		if err != nil {
			return nil, err
		}
	}
	var err error
	if a.pair, err = tls.LoadX509KeyPair(files.Cert, files.Key); err != nil {
		return nil, fmt.Errorf("the authority in %s: %w", dir, err)
	}
	return a, nil
}

func absent(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

func (a *Authority) files(stem string) tlsfile.Files {
	return tlsfile.Files{CA: filepath.Join(a.dir, "ca.pem"), Cert: filepath.Join(a.dir, stem+".pem"), Key: filepath.Join(a.dir, stem+".key")}
}

// Issue writes ROLE-NAME.pem and ROLE-NAME.key. It overwrites nothing.
func (a *Authority) Issue(r Request, life time.Duration) (tlsfile.Files, error) {
	role, name, _ := strings.Cut(string(r.Identity), ":")
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: string(r.Identity)}, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if r.serves() {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
		for _, host := range append([]string{name, "localhost", "127.0.0.1", "::1"}, r.Hosts...) {
			if ip := net.ParseIP(host); ip != nil {
				template.IPAddresses = append(template.IPAddresses, ip)
			} else {
				template.DNSNames = append(template.DNSNames, host)
			}
		}
	}
	files := a.files(role + "-" + name)
	if !absent(files.Cert) || !absent(files.Key) {
		return files, fmt.Errorf("%s has a certificate already; to renew it, delete %s and %s", r.Identity, files.Cert, files.Key)
	}
	return files, a.sign(files, life, template)
}

// sign uses P-256, since browsers take no Ed25519.
func (a *Authority) sign(files tlsfile.Files, life time.Duration, template *x509.Certificate) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	// An hour early, for clocks that lag.
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(life)
	signer := a.pair
	if template.IsCA {
		signer = tls.Certificate{Leaf: template, PrivateKey: key}
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey)
	if err != nil {
		return err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := os.WriteFile(files.Key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600); err != nil {
		return err
	}
	return os.WriteFile(files.Cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o644)
}
