package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/tlsfile"
	"github.com/headgate/headgate/p4src"
)

const defaultSwitch = "127.0.0.1:9559"

type switchFlags struct {
	listen     string
	like       string
	insecure   bool
	without    []string
	interfaces []string
	tls        tlsfile.Files
	config     softswitch.Config
}

func newSwitchCommand() *cobra.Command {
	var f switchFlags
	cmd := &cobra.Command{
		Use:   "switch",
		Short: "Run the embedded P4Runtime switch",
		Long: `Run a P4 switch in software. It has no pipeline until a client, such as
"headgate agent", sets one. Unlike bmv2 it enforces its capacities; a capacity
of 0 is all that the pipeline declares.`,
		Example: `  headgate switch
  headgate switch --groups 64 --members 1024 --table ipv4_routes=16384
  headgate switch --like pins
  sudo headgate switch --interface 1@veth1 --interface 2@veth2`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return runSwitch(cmd, f) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	addressVar(flags, &f.listen, "listen", defaultSwitch, "the address of its P4Runtime service")
	flags.Uint64Var(&f.config.DeviceID, "device-id", 1, deviceIDUsage)
	flags.StringArrayVar(&f.interfaces, "interface", nil, "attach a port to a Linux interface, as `PORT@NAME` (repeatable)")
	flags.BoolVar(&f.insecure, "insecure", false, insecureUsage)
	flags.StringVar(&f.like, "like", "", "answer P4Runtime as this `target` does, with its restrictions: tofino or pins")
	flags.StringSliceVar(&f.without, "without", nil, "with --like pins, leave a `setting` out: use_port_ids, use_genetlink, node-id or cpu-queues (repeatable)")
	flags.Uint32Var((*uint32)(&f.config.CPUPort), "cpu-port", 510, "the `port` of packet-in and packet-out")
	flags.IntVar(&f.config.Groups, "groups", 0, "the capacity of each selector, in groups")
	flags.IntVar(&f.config.Members, "members", 0, "the capacity of each selector, in slots: the sum of all weights")
	flags.IntVar(&f.config.GroupSize, "group-size", 0, "the capacity of one group, in slots")
	flags.StringToIntVar(&f.config.Tables, "table", nil, "the capacity of a table, as `NAME=ENTRIES` (repeatable)")
	flags.Lookup("table").DefValue = ""
	registerServerTLS(flags, &f.tls)
	return cmd
}

func runSwitch(cmd *cobra.Command, f switchFlags) error {
	var known bool
	if f.config.Like, known = map[string]fib.Platform{"": fib.V1Model, "tofino": fib.Tofino, "pins": fib.PINS}[f.like]; !known {
		return badInputf("--like %q: not tofino or pins", f.like)
	}
	if err := f.check(); err != nil {
		return badInput(err)
	}
	interfaces, err := parseSwitchInterfaces(f.interfaces)
	if err != nil {
		return badInput(err)
	}
	if f.config.TLS, err = f.tls.Server(); err != nil {
		return badInput(err)
	}
	if err := access.CheckListen(f.listen, f.config.TLS, f.insecure); err != nil {
		return badInput(err)
	}
	f.config.TLS = access.Only(f.config.TLS, access.Agent, access.Operator)
	for _, setting := range f.without {
		f.config.Without = append(f.config.Without, softswitch.Setting(setting))
	}
	log := newLogger(cmd)
	f.config.Logger = log
	sw, err := softswitch.New(f.config)
	if err != nil {
		return badInput(err)
	}
	defer sw.Close()
	for _, port := range slices.Sorted(maps.Keys(interfaces)) {
		if err := sw.Attach(port, interfaces[port]); err != nil {
			return badInput(err)
		}
	}
	listener, err := new(net.ListenConfig).Listen(cmd.Context(), "tcp", f.listen)
	if err != nil {
		return err
	}

	log.Info("switch is listening", "address", listener.Addr().String(), "device_id", f.config.DeviceID, "interfaces", len(interfaces))
	if addr, ok := listener.Addr().(*net.TCPAddr); ok && !addr.IP.IsLoopback() && f.tls.CA == "" {
		log.Warn("anyone who can reach this address can program the switch; --tls-ca asks clients for a certificate")
	}
	defer context.AfterFunc(cmd.Context(), sw.Close)()
	err = sw.Serve(listener)
	u := sw.Usage()
	log.Info("switch stopped", "updates", u.Updates, "refused", u.Refused, "peak_groups", u.PeakGroups, "peak_members", u.PeakMembers)
	return err
}

func (f switchFlags) check() error {
	if f.config.DeviceID == 0 || f.config.CPUPort == 0 {
		return errors.New("--device-id and --cpu-port start at 1")
	}
	if f.config.Like == fib.PINS {
		return nil // its tables are known only once a client sets a P4Info
	}
	catalog, err := p4rt.ParseCatalog(p4src.P4Info())
	if err != nil {
		return err
	}
	for name := range f.config.Tables {
		if catalog.Tables[name] == nil {
			var names []string
			for _, t := range catalog.Info.GetTables() {
				names = append(names, t.GetPreamble().GetAlias())
			}
			return fmt.Errorf("--table: the pipeline has no table %q; it has %s", name, strings.Join(names, ", "))
		}
	}
	return nil
}

func parseSwitchInterfaces(values []string) (map[fib.Port]string, error) {
	interfaces := map[fib.Port]string{}
	for _, value := range values {
		number, name, _ := strings.Cut(value, "@")
		port, err := strconv.ParseUint(number, 10, 32)
		switch {
		case err != nil || name == "":
			return nil, fmt.Errorf("--interface %q: not PORT@NAME, such as 1@veth1", value)
		case interfaces[fib.Port(port)] != "" || slices.Contains(slices.Collect(maps.Values(interfaces)), name):
			return nil, fmt.Errorf("--interface %q: that port or that interface is given twice", value)
		}
		interfaces[fib.Port(port)] = name
	}
	return interfaces, nil
}
