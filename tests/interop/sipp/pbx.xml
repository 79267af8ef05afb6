<?xml version="1.0"?>
<scenario name="A PBX that checks what a forwarded call brings, asks for a new MSD, and hangs up">
<recv request="INVITE" rrs="true"><action>
<ereg regexp="cid:([^>]*)" search_in="hdr" header="Call-Info:" check_it="true" assign_to="all,cid"/>
<ereg regexp="[^ ].*" search_in="hdr" header="From:" check_it="true" assign_to="vehicle"/>
<ereg regexp="[^ ].*" search_in="hdr" header="To:" check_it="true" assign_to="psap"/>
<ereg regexp="P-Asserted-Identity: .sip:.447700900165@" search_in="msg" check_it="true" assign_to="all"/>
<ereg regexp="Call-Info: .http://[^>]*call=[^>]*.;purpose=info" search_in="msg" check_it="true" assign_to="all"/>
<ereg regexp="Content-Type: application/EmergencyCallData.eCall.MSD" search_in="body" check_it="true" assign_to="all"/>
</action></recv>
<Reference variables="all"/>
<send retrans="500"><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:];tag=[pid]
[last_Call-ID:]
[last_CSeq:]
Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
Recv-Info: EmergencyCallData.eCall.MSD
Call-Info: <cid:a1@psap.invalid>;purpose=EmergencyCallData.Control
Content-Type: multipart/mixed;boundary=b1
Content-Length: [len]

--b1
Content-Type: application/sdp

v=0
o=- 1 1 IN IP[local_ip_type] [media_ip]
s=-
c=IN IP[media_ip_type] [media_ip]
t=0 0
m=audio [media_port] RTP/AVP 8

--b1
Content-Type: application/EmergencyCallData.Control+xml
Content-ID: <a1@psap.invalid>
Content-Disposition: by-reference

<EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control"><ack received="true" ref="[$cid]"/></EmergencyCallData.Control>
--b1--
]]></send>
<recv request="ACK"/>
<send retrans="500"><![CDATA[
INFO [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
From: [$psap];tag=[pid]
To: [$vehicle]
Call-ID: [call_id]
CSeq: 1 INFO
Max-Forwards: 70
Info-Package: EmergencyCallData.eCall.MSD
Content-Disposition: Info-Package
Call-Info: <cid:r1@psap.invalid>;purpose=EmergencyCallData.Control
Content-Type: multipart/mixed;boundary=b1
Content-Length: [len]

--b1
Content-Type: application/EmergencyCallData.Control+xml
Content-ID: <r1@psap.invalid>
Content-Disposition: by-reference

<EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control"><request action="send-data" datatype="eCall.MSD"/></EmergencyCallData.Control>
--b1--
]]></send>
<recv response="200"/>
<recv request="INFO"><action>
<ereg regexp="Content-Type: application/EmergencyCallData.eCall.MSD" search_in="body" check_it="true" assign_to="second"/>
</action></recv>
<Reference variables="second"/>
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0
]]></send>
<send retrans="500"><![CDATA[
BYE [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
From: [$psap];tag=[pid]
To: [$vehicle]
Call-ID: [call_id]
CSeq: 2 BYE
Max-Forwards: 70
Content-Length: 0
]]></send>
<recv response="200"/>
</scenario>
