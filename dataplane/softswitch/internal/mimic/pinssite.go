package mimic

import (
	"strconv"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Site is what PINS knows of its switch from elsewhere than P4Runtime.
type Site struct {
	CPUPort uint32
	// Down, if set, says that a port has no link.
	Down func(port uint32) bool
	// NoPortIDs has ports go by SONiC's names, so that no id is found.
	NoPortIDs bool
	// NoGenetlink has PINS listen for punts where an ACL sends none.
	NoGenetlink bool
	// NoCPUQueues is a CoPP configuration with no trap group for any queue.
	NoCPUQueues bool
}

const lastCPUQueue = 47

// checkArguments refuses a port or a CPU queue that the switch does not have.
func (s Site) checkArguments(a *action, args operands) error {
	for _, param := range a.GetParams() {
		value := args.text(param.GetName())
		switch param.GetTypeName().GetName() {
		case "port_id_t":
			if err := s.findPort(value); err != nil {
				return err
			}
		case "cpu_queue_t", "qos_queue_t":
			// What is no number is a name, and SONiC's configuration may give any.
			n, err := strconv.ParseUint(value, 0, 32)
			if s.NoCPUQueues || err == nil && (n < 1 || n > lastCPUQueue) {
				return invalid("CoPP has no trap group for the CPU queue %.20q", value)
			}
		}
	}
	return nil
}

func (s Site) findPort(id string) error {
	if s.NoPortIDs {
		return status.Errorf(codes.NotFound, "there is no port with the name %.20q", id)
	}
	return nil
}
