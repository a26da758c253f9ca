package wire

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// Code is a NOTIFICATION's error code in its high byte and subcode in its low one.
type Code uint16

// The codes that we send (RFC 4271 section 4.5, RFC 4486, 6608, 9234, 9687).
const (
	NotSynchronized       Code = 0x0101
	BadLength             Code = 0x0102
	BadType               Code = 0x0103
	MalformedOpen         Code = 0x0200
	BadVersion            Code = 0x0201
	BadPeerAS             Code = 0x0202
	BadIdentifier         Code = 0x0203
	BadParameter          Code = 0x0204
	BadHoldTime           Code = 0x0206
	BadCapability         Code = 0x0207
	RoleMismatch          Code = 0x020b
	MalformedAttributes   Code = 0x0301
	UnknownWellKnown      Code = 0x0302
	BadOptionalAttribute  Code = 0x0309
	BadNetwork            Code = 0x030a
	HoldTimerExpired      Code = 0x0400
	UnexpectedInOpenSent  Code = 0x0501
	UnexpectedInConfirm   Code = 0x0502
	UnexpectedEstablished Code = 0x0503
	TooManyPrefixes       Code = 0x0601
	Shutdown              Code = 0x0602
	Deconfigured          Code = 0x0603
	AdministrativeReset   Code = 0x0604
	ConfigurationChanged  Code = 0x0606
	Collision             Code = 0x0607
	BFDDown               Code = 0x060a
	SendHoldTimerExpired  Code = 0x0800

	hardReset Code = 0x0609
)

var codeNames = map[Code]string{
	0x0100: "message header error", NotSynchronized: "bad marker", BadLength: "bad message length", BadType: "bad message type",
	MalformedOpen: "malformed OPEN", BadVersion: "unsupported version", BadPeerAS: "bad peer AS", BadIdentifier: "bad BGP identifier",
	BadParameter: "unsupported optional parameter", BadHoldTime: "unacceptable hold time", BadCapability: "unsupported capability",
	RoleMismatch: "role mismatch",
	0x0300:       "malformed UPDATE", MalformedAttributes: "malformed attribute list", UnknownWellKnown: "unrecognized well-known attribute",
	BadOptionalAttribute: "optional attribute error", BadNetwork: "invalid network field",
	HoldTimerExpired: "hold timer expired", 0x0500: "unexpected message",
	0x0600: "cease", TooManyPrefixes: "prefix limit reached", Shutdown: "administrative shutdown", Deconfigured: "peer de-configured",
	AdministrativeReset: "administrative reset", 0x0605: "connection rejected", ConfigurationChanged: "configuration changed",
	Collision: "connection collision", 0x0608: "out of resources", hardReset: "hard reset", BFDDown: "BFD down",
	0x0700: "malformed ROUTE-REFRESH", SendHoldTimerExpired: "send hold timer expired",
}

func (c Code) String() string {
	for _, known := range []Code{c, c &^ 0xff} {
		if name, ok := codeNames[known]; ok {
			return fmt.Sprintf("%s (%d/%d)", name, c>>8, c&0xff)
		}
	}
	return fmt.Sprintf("error %d/%d", c>>8, c&0xff)
}

// Notification is a NOTIFICATION, and the error that ends a session with it.
type Notification struct { //nolint:errname // the protocol's name for it
	Code Code
	Data []byte
	// Received is set on one that the peer sent.
	Received bool
	// Hard is set on one that came inside a hard reset (RFC 8538 section 3).
	Hard bool
	// Detail explains it to our own operator, and is safe for a terminal.
	Detail string
}

// Notify returns a notification to send.
func Notify(c Code, format string, args ...any) *Notification {
	return &Notification{Code: c, Detail: fmt.Sprintf(format, args...)}
}

// With sets the data to a copy of as much as fits.
func (n *Notification) With(data []byte) *Notification {
	n.Data = bytes.Clone(data[:min(len(data), MaxLen-HeaderLen-2)])
	return n
}

func (n *Notification) Error() string {
	s := "sent " + n.Code.String()
	if n.Received {
		s = "received " + n.Code.String()
	}
	if n.Detail != "" {
		s += ": " + n.Detail
	}
	return s
}

// Marshal returns the whole message.
func (n *Notification) Marshal() []byte {
	return serialize(gobgp.NewBGPNotificationMessage(uint8(n.Code>>8), uint8(n.Code), n.Data))
}

// Final says that it ends a session for good, even between peers that take a NOTIFICATION for a restart (RFC 8538 section 5).
func (n *Notification) Final() bool {
	if n.Received {
		return n.Hard
	}
	return slices.Contains([]Code{TooManyPrefixes, Shutdown, Deconfigured, AdministrativeReset, ConfigurationChanged, BFDDown}, n.Code)
}

// AsHardReset returns it inside a hard reset.
func (n *Notification) AsHardReset() *Notification {
	return Notify(hardReset, "").With(append([]byte{byte(n.Code >> 8), byte(n.Code)}, n.Data...))
}

// MaxMessage is the bytes that [Farewell] can carry.
const MaxMessage = 255

// Farewell returns a shutdown or a reset with a message for the peer's operator, if there is one (RFC 9003).
func Farewell(c Code, message string) *Notification {
	if message == "" {
		return Notify(c, "")
	}
	return Notify(c, "%q", message).With(append([]byte{byte(len(message))}, message...))
}

// ParseNotification reads a body that a Reader returned.
func ParseNotification(body []byte) *Notification {
	code := func() Code { return Code(binary.BigEndian.Uint16(body)) }
	hard := code() == hardReset
	if hard && len(body) >= 4 {
		body = body[2:]
	}
	n := (&Notification{Code: code(), Received: true, Hard: hard}).With(body[2:])
	// RFC 9003: a message from the peer's operator, which we quote since it may hold anything.
	if (n.Code == Shutdown || n.Code == AdministrativeReset) && len(n.Data) > 1 && int(n.Data[0]) < len(n.Data) {
		n.Detail = strconv.Quote(string(n.Data[1:][:n.Data[0]]))
	}
	return n
}
