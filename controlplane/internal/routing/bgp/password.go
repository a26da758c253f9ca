package bgp

import (
	"fmt"
	"io"
	"net/netip"
	"strings"
	"syscall"
	"time"
)

// hintTime is how long a dropped segment stays worth a hint. A peer may call only every two minutes.
const hintTime = 3 * time.Minute

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// setPassword sets the MD5 key for some addresses on a listener or connection. An empty one removes it.
func setPassword(socket io.Closer, remote netip.Prefix, password string) error {
	return control(socket, func(raw syscall.RawConn) error { return setMD5(raw, remote, password) })
}

// setPasswords brings the listener's MD5 keys in line, or leaves them as they were.
func (s *Speaker) setPasswords(peers []Peer) error {
	wanted := map[netip.Prefix]string{}
	for _, p := range peers {
		switch {
		case p.Password == "" || s.listener == nil:
		case p.Range.IsValid():
			wanted[p.Range] = p.Password
		default:
			for _, address := range s.addresses(&p) {
				wanted[hostPrefix(address)] = p.Password
			}
		}
	}
	for remote, password := range wanted {
		if s.passwords[remote] == password {
			continue
		}
		if err := setPassword(s.listener, remote, password); err != nil {
			for remote := range wanted {
				_ = setPassword(s.listener, remote, s.passwords[remote]) // fails for a key that was never set
			}
			return fmt.Errorf("the password of peer %s: %w", strings.TrimSuffix(remote.String(), fmt.Sprint("/", remote.Addr().BitLen())), err)
		}
	}
	for remote := range s.passwords {
		if wanted[remote] == "" {
			_ = setPassword(s.listener, remote, "") // fails only on a closed listener
		}
	}
	s.passwords = wanted
	return nil
}

// An md5Fault is a reason for which the kernel drops a segment. It does so in silence, and only counts them.
type md5Fault int

const (
	wrongKey md5Fault = iota
	unsigned
	needlesslySigned
	md5Faults
)

var md5Hints = [md5Faults]string{
	wrongKey:         "wrong MD5 password? Segments are arriving that are signed with another",
	unsigned:         "no MD5 password at the peer? Segments are arriving that are not signed",
	needlesslySigned: "an MD5 password at the peer? Signed segments are arriving, and it has none here",
}

// md5Watch follows the kernel's counts, which do not say whose segments they were.
type md5Watch struct {
	counts [md5Faults]uint64
	// read says that counts is recent.
	read bool
	rose [md5Faults]time.Time
}

// watchSignatures gives a hint to each peer that is down, and that the dropped segments may have come from.
func (s *Speaker) watchSignatures(now time.Time) {
	w := &s.md5
	s.mu.Lock()
	waiting := s.cfg.hasRanges()
	for _, p := range s.peers {
		waiting = waiting || p.established == nil && !p.Disabled
	}
	s.mu.Unlock()
	if !waiting {
		w.read = false
		return
	}
	counts, err := countMD5Faults()
	var risen []md5Fault
	for fault := range md5Faults {
		if err == nil && w.read && counts[fault] > w.counts[fault] {
			if now.Sub(w.rose[fault]) > hintTime {
				risen = append(risen, fault)
			}
			w.rose[fault] = now
		}
	}
	w.counts, w.read = counts, err == nil // where there are no counts, there is no hint
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.peers {
		s.hintAtSignatures(p, now)
	}
	for _, fault := range risen {
		if s.cfg.hasRanges() {
			s.log.Warn("a peer of a range may be unable to connect", "reason", md5Hints[fault])
		}
	}
}

func (s *Speaker) hintAtSignatures(p *peer, now time.Time) {
	if p.established != nil {
		return
	}
	hint := ""
	for fault := md5Faults - 1; fault >= 0 && s.admits(p); fault-- {
		rose := s.md5.rose[fault]
		if (fault == needlesslySigned) == (p.Password == "") && rose.After(p.status.Since) && now.Sub(rose) < hintTime {
			hint = md5Hints[fault]
		}
	}
	if hint != "" && hint != p.status.Hint {
		s.log.Warn("peer does not come up", "peer", p.Label(), "reason", hint)
	}
	p.status.Hint = hint
}
