// Package namespace makes Linux network namespaces that have no name. One lasts
// only while this process holds it or a program runs in it, and those programs
// die with this process. So however that ends, nothing is left.
package namespace
