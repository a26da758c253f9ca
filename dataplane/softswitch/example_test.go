package softswitch_test

import (
	"fmt"
	"log"
	"net"

	"github.com/headgate/headgate/dataplane/softswitch"
)

func Example() {
	sw, err := softswitch.New(softswitch.Config{Groups: 64, Members: 1024})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	defer sw.Close()
	go func() {
		if err := sw.Serve(listener); err != nil {
			log.Print(err)
		}
	}()

	// Until a client at listener.Addr() sets a pipeline, every frame is dropped.
	out := sw.Inject(1, make([]byte, 60))
	fmt.Println(len(out), "frames out,", sw.Usage().PeakGroups, "groups at the peak")
	// Output: 0 frames out, 0 groups at the peak
}
